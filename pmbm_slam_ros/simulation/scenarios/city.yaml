# Once round a city block: three stations, two antennas, buildings that reflect and hide, the ground, traffic,
# a stop at a light and a drifting clock. The drive ends on the street where it began, and closes the loop.
scan_rate: 10.0
odometry_rate: 50.0
route:
  x: [12.0, 123.0, 123.0, -3.0, -3.0, 50.0]
  y: [-3.0, -3.0, 73.0, 73.0, -3.0, -3.0]
  speed: 11.0
  corner_radius: 10.0
  stop_at: [166.0]
  stop_for: [3.0]
base_stations:
  south: {position: [44.0, 8.0, 9.0], rpy: [0.0, 0.1, -1.57]}
  east: {position: [129.0, 62.0, 10.0], rpy: [0.0, 0.1, 3.14]}
  west: {position: [8.0, 63.0, 8.0], rpy: [0.0, 0.1, 2.36]}
antennas:
  front: {position: [1.2, 0.0, 1.7], field_of_view: [3.5, 3.15]}
  rear: {position: [-0.8, 0.0, 1.7], rpy: [0.0, 0.0, 3.141592653589793], field_of_view: [3.5, 3.15]}
buildings:
  hall: {center: [32.0, 35.0], size: [42.0, 48.0, 18.0]}
  tower: {center: [88.0, 23.0], size: [42.0, 22.0, 34.0]}
  pavilion: {center: [90.0, 49.0], size: [30.0, 14.0, 12.0], yaw: 0.12}
  column: {center: [16.0, 65.0], size: [2.0, 2.0, 9.0]}     # hides the west station for 35 m
  south_1: {center: [30.0, -24.0], size: [40.0, 24.0, 16.0]}
  south_2: {center: [84.0, -26.0], size: [52.0, 24.0, 22.0], yaw: -0.05}
  east_1: {center: [145.0, 6.0], size: [24.0, 40.0, 20.0]}
  east_2: {center: [147.0, 58.0], size: [24.0, 48.0, 26.0], yaw: 0.06}
  north_1: {center: [94.0, 94.0], size: [46.0, 24.0, 24.0]}
  north_2: {center: [32.0, 96.0], size: [58.0, 24.0, 15.0], yaw: 0.04}
  west_1: {center: [-25.0, 62.0], size: [24.0, 44.0, 21.0]}
  west_2: {center: [-26.0, 8.0], size: [24.0, 46.0, 14.0], yaw: -0.07}
scatterers:                                    # lamp posts and signs
  post_1: {position: [22.0, -8.5, 6.0]}
  post_2: {position: [66.0, -8.5, 6.0]}
  post_3: {position: [101.0, 8.0, 6.0]}
  post_4: {position: [128.5, 24.0, 5.0]}
  post_5: {position: [111.0, 61.0, 4.0]}
  post_6: {position: [74.0, 78.5, 6.0]}
  post_7: {position: [36.0, 62.0, 6.0]}
  post_8: {position: [-8.5, 40.0, 5.0]}
  post_9: {position: [8.0, 12.0, 4.0]}
  cyclist: {position: [100.0, 78.0, 1.4], velocity: [-4.0, 0.0], period: 26.0, lead: 4.0}
  walker: {position: [130.0, 10.0, 1.5], velocity: [0.0, 1.3], period: 36.0}
cars:
  bus: {center: [112.0, 2.5], size: [12.0, 2.5, 3.2], velocity: [-8.0, 0.0], period: 13.0, lead: 2.0}
  taxi: {center: [112.0, 2.5], velocity: [-8.0, 0.0], period: 13.0, lead: 7.5}
  van: {center: [117.5, 64.0], size: [6.0, 2.1, 2.6], velocity: [0.0, -7.0], period: 8.0}
  lorry: {center: [6.0, 67.5], size: [9.0, 2.5, 3.5], velocity: [9.0, 0.0], period: 12.0, lead: 9.0}
  saloon: {center: [6.0, 67.5], velocity: [9.0, 0.0], period: 12.0, lead: 3.0}
  coupe: {center: [2.5, 6.0], velocity: [0.0, 8.0], period: 7.0}
  parked_1: {center: [54.0, -7.0]}
  parked_2: {center: [-7.0, 24.0], yaw: 1.57}
propagation: {max_range: 250.0, max_paths: 10, reflection_loss_db: 6.0}
receiver:
  clutter_rate: 1.0
  clock: {drift: 0.5}
stated:
  initial: {std: [0.3, 0.3, 0.0, 0.01, 0.3]}
  motion: {std: [0.3, 0.3, 0.0, 0.02, 0.3]}
  sensor: {detection_probability: 0.9}
