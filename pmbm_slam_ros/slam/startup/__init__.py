"""Finds the vehicle's pose when there is none."""
