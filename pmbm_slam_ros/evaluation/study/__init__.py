"""Monte Carlo studies: what is run, where it runs, and the tables that come of it."""
