# A robot in a hall of five walls, with two anchors that give ranges alone. For the last third of the drive
# only reflections are heard.
duration: 60.0
planar: true
route:
  x: [-5.0, 5.0, 5.0, -5.0, -5.0]
  y: [-3.0, -3.0, 3.0, 3.0, -3.0]
  speed: 0.8
  corner_radius: 1.5
base_stations:
  bs0: {position: [-1.5, 1.2, 0.0]}
  bs1: {position: [2.5, -0.8, 0.0]}
handover: {stations: 2}
walls:
  south: {start: [-9.0, -6.0], end: [8.0, -7.0]}
  east: {start: [8.0, -7.0], end: [10.0, 2.5]}
  north_east: {start: [10.0, 2.5], end: [3.0, 8.0]}
  north: {start: [3.0, 8.0], end: [-8.0, 6.5]}
  west: {start: [-8.0, 6.5], end: [-9.0, -6.0]}
propagation: {bounces: 1, max_range: 50.0, direct_blocked: [40.0, .inf]}
receiver:
  measures: toa
  clutter_rate: 1.0
  clock: {bias: 0.0, wander_std: 0.0}
  odometry: {distance_std: 0.03, heading_std: 0.02}
stated:
  initial: {std: [0.1, 0.1, 0.0, 0.05, 0.0]}
  motion: {std: [0.1, 0.1, 0.0, 0.03, 0.0]}
