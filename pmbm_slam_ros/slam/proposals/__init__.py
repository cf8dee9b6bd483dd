"""Cheap tests of the likeliest hypothesis. Each suggests others to the mixture, and decides nothing."""
