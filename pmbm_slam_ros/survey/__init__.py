"""Batch smoothing of whole drives into one map and one calibration. `smoother.smooth` is the way in."""
