"""From raw scans and odometry to estimates and a map: order, checks, start-up and the map state."""
