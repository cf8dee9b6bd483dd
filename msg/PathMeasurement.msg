# One propagation path, as a channel estimator reports it.
# A direction is azimuth = atan2(y, x) and elevation = atan2(z, hypot(x, y)).
# Any of the four angles may be NaN, which means that it was not measured.

float64 toa             # s; (path length + clock bias in m) / 299792458
float64 doa_azimuth     # rad; from the antenna towards where the wave comes from, in the antenna's frame
float64 doa_elevation   # rad; likewise
float64 dod_azimuth     # rad; from the station along the departing wave, in the station's frame
float64 dod_elevation   # rad; likewise
float64[25] covariance  # s and rad, row-major, in the order above; a zero variance takes sensor.std
float64 power           # linear, in any one unit; 0 if not reported
