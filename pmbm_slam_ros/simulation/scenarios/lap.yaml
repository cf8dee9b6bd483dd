# One lap around a station, inside four walls and past four scatterers: the scene of Kim et al., with
# constant noise, missed paths, and clutter among the true delays.
duration: 20.0                                 # 20 s a lap
scan_rate: 2.0
odometry_rate: 2.0
route:
  start: [70.72845671003829, 0.0, 1.5707963267948966]
  speed: 22.22
  turn_rate: 0.3141592653589793
  noise_std: [0.282842712474619, 0.282842712474619, 0.0, 0.001414213562373095]
base_stations:
  bs0: {position: [0.0, 0.0, 40.0]}
walls:
  east: {start: [100.0, -100.0], end: [100.0, 100.0], heights: [0.0, 40.0]}
  north: {start: [100.0, 100.0], end: [-100.0, 100.0], heights: [0.0, 40.0]}
  west: {start: [-100.0, 100.0], end: [-100.0, -100.0], heights: [0.0, 40.0]}
  south: {start: [-100.0, -100.0], end: [100.0, -100.0], heights: [0.0, 40.0]}
scatterers:                                    # each between 0 and 40 m high
  north_east: {position: [65.0, 65.0, 20.0], spread: [0.0, 0.0, 20.0]}
  north_west: {position: [-65.0, 65.0, 20.0], spread: [0.0, 0.0, 20.0]}
  south_west: {position: [-65.0, -65.0, 20.0], spread: [0.0, 0.0, 20.0]}
  south_east: {position: [65.0, -65.0, 20.0], spread: [0.0, 0.0, 20.0]}
propagation: {bounces: 1, ground: false, blockage: false, max_paths: 1000}
receiver:
  clutter_rate: 1.0
  clock: {bias: 300.0, wander_std: 0.282842712474619}
  odometry: {distance_std: 0.0, heading_std: 0.0, scale_error: 0.0, yaw_rate_offset: 0.0}
stated:
  initial: {std: [0.3, 0.3, 0.0, 0.005235987755982988, 0.3]}
