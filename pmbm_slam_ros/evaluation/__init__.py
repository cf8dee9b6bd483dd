"""Scores, the bound, Monte Carlo studies and their pictures. Only this package compares with the truth."""
