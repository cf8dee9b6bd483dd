"""Watches a running filter for signs that it is wrong."""
