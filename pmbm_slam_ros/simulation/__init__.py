"""Drives with known truth: a scenario gives a route and a world, rays are traced, and a receiver hears them.

The geometry here traces rays and shares no equation with the filters' models, so each checks the other.
"""
