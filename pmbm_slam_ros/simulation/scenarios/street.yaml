# An hour along 43 km of street, with a station every 200 m. Each seed draws its own facades and lamp posts.
duration: 3600.0
scan_rate: 10.0
odometry_rate: 10.0
route:
  x: [0.0, 700.0, 1500.0, 1500.0, 5000.0, 9000.0, 9500.0, 15000.0, 21000.0, 21000.0, 27000.0, 33000.0, 37000.0]
  y: [0.0, 0.0, 300.0, 1200.0, 1500.0, 0.0, 2500.0, 3000.0, 1000.0, 4000.0, 5000.0, 3500.0, 5500.0]
  height: 1.7
  speed: 12.0
  corner_radius: 15.0
street: {width: 24.0, station_spacing: 200.0}
propagation: {max_range: 300.0, reflection_loss_db: 6.0}
receiver: {clutter_rate: 1.0}
stated:
  initial: {std: [0.3, 0.3, 0.0, 0.01, 0.3]}
  motion: {std: [0.3, 0.3, 0.0, 0.02, 0.3]}
  sensor: {detection_probability: 0.9}
