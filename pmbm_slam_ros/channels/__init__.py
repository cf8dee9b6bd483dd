"""From a raw channel, per subcarrier and port, to a scan of paths. `estimator.py` is the way in."""
