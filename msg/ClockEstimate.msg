# The receiver's clock against that of the base stations.

std_msgs/Header header  # time of the scan, and the map frame
float64 bias            # s; what the clock adds to every TOA
float64 drift           # s/s; 0 unless clock.drift_std is set
float64[4] covariance   # of bias (s) and drift (s/s), row-major
