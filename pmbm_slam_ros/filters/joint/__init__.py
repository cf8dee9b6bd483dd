"""`joint`: EKF-SLAM with Poisson multi-Bernoulli association. `scan.py` takes a scan through it."""
