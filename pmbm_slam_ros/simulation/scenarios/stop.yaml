# Two minutes at a standstill while cars pass on both sides. Buses and lorries hide the station now and then.
scan_rate: 10.0
odometry_rate: 50.0
route: {x: [-70.0, 70.0], y: [-2.0, -2.0], height: 1.7, stop_at: [70.0], stop_for: [120.0]}
base_stations:
  bs0: {position: [25.0, 10.0, 6.0]}
buildings:
  north_1: {center: [-50.0, 23.0], size: [60.0, 20.0, 18.0]}
  north_2: {center: [32.0, 24.0], size: [84.0, 20.0, 24.0], yaw: 0.02}
  south_1: {center: [-28.0, -23.0], size: [96.0, 20.0, 15.0], yaw: -0.02}
  south_2: {center: [58.0, -24.0], size: [50.0, 20.0, 21.0]}
scatterers:
  post_1: {position: [-40.0, -10.0, 6.0]}
  post_2: {position: [-12.0, 10.0, 5.0]}
  post_3: {position: [30.0, -10.0, 6.0]}
cars:
  bus: {center: [90.0, 1.8], size: [12.0, 2.5, 3.4], velocity: [-6.0, 0.0], period: 30.0}
  west_1: {center: [90.0, 1.8], velocity: [-6.0, 0.0], period: 30.0, lead: 9.0}
  west_2: {center: [90.0, 1.8], size: [6.0, 2.1, 2.6], velocity: [-6.0, 0.0], period: 30.0, lead: 20.0}
  lorry: {center: [90.0, 5.4], size: [10.0, 2.5, 4.0], velocity: [-12.0, 0.0], period: 17.0, lead: 3.0}
  west_3: {center: [90.0, 5.4], velocity: [-12.0, 0.0], period: 17.0, lead: 11.0}
  east_1: {center: [-90.0, -5.6], velocity: [9.0, 0.0], period: 21.0}
  east_2: {center: [-90.0, -5.6], size: [7.0, 2.2, 2.8], velocity: [9.0, 0.0], period: 21.0, lead: 8.0}
  east_3: {center: [-90.0, -5.6], velocity: [9.0, 0.0], period: 21.0, lead: 14.0}
  creeping: {center: [-30.0, -8.6], size: [6.0, 2.1, 2.6], velocity: [0.4, 0.0]}
propagation: {max_range: 250.0, reflection_loss_db: 6.0}
receiver: {clutter_rate: 1.0}
stated:
  initial: {std: [0.3, 0.3, 0.0, 0.01, 0.3]}
  motion: {std: [0.3, 0.3, 0.0, 0.02, 0.3]}
  sensor: {detection_probability: 0.9}
