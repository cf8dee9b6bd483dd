# The lap with the radio of Kim et al.: each path brings its covariance, from the link's Fisher information.
base: lap
receiver: {noise: radio}
radio:
  carrier: 28.0e+9
  bandwidth: 200.0e+6
  subcarriers: 64
  symbols: 16
  power_dbm: 5.0
  noise_dbm_per_hz: -174.0
  station_rows: 8
  station_columns: 8
  vehicle_rows: 4
  vehicle_columns: 4
