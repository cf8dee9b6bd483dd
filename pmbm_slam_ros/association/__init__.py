"""Which path came from which landmark: marginals, the best assignment and the k best."""
