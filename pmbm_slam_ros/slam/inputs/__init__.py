"""Checks on what comes in, and its order in time."""
