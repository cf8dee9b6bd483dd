# The lap without the direct path for 16 of its 40 scans.
base: lap
propagation: {direct_blocked: [6.0, 14.0]}
