# The city as it is installed in practice: nothing points quite where the parameters say, and no two clocks agree.
base: city
flaws: {kinds: usual}
