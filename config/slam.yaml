# Parameters for a vehicle. Copy this file, describe your set-up, and pass it as params_file:=...
# Units are metres, seconds and radians. docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    filter: joint                   # or mpmb, pmb, pmbm, phd
    planar: false                   # true ignores heights and elevations

    # The stations in the map frame. A scan's station_id names one of them. A few degrees of error in rpy are learned.
    # With map_origin, a station may have geodetic: [latitude, longitude, altitude] in place of its position.
    # map_origin: [48.1372, 11.5756, 565.0]   # degrees, degrees, m above the ellipsoid
    base_stations:
      bs0: {position: [0.0, 0.0, 40.0], rpy: [0.0, 0.0, 0.0]}   # an example: replace it

    # The antennas' mountings in base_link. Without any, /tf_static places each scan's frame,
    # or else there is one antenna at the origin, facing forward.
    # antennas:
    #   roof: {position: [1.2, 0.0, 1.6], rpy: [0.0, 0.0, 0.0]}

    # Without a state, the first scans give the start. The height of base_link makes that easier.
    # initial:
    #   height: 0.0
    #   state: [70.0, 0.0, 0.0, 1.57, 0.0]    # x, y, z, heading, clock bias in m
    #   std: [10.0, 10.0, 0.5, 0.3, .inf]     # 0 is exact, .inf is unknown

    motion:
      model: odometry               # constant_velocity if there is none
      std: [0.283, 0.283, 0.0, 0.0014, 0.283]   # x, y, z, heading, clock bias; per square root of a second
    odom_input: pose                # twist reads an Odometry's twist even if it has a pose

    sensor:
      std: [3.3e-10, 0.01, 0.01, 0.01, 0.01]    # TOA and the four angles, for paths without a covariance
      latency: 0.0                  # by how much a scan is stamped later than it was measured
      detection_probability: 0.95
      clutter_rate: 1.0             # false paths per scan
      max_range: 400.0              # the path length over which they spread
      scatterer_range: 50.0         # the farthest scatterer that is heard

    mode: slam                      # localization leaves the loaded map as it is
    map:
      load_path: ""                 # the same file as save_path serves the first boot and every later one
      save_path: ""                 # written by ~/save_map, every save_period, and on exit
      save_period: 60.0

    map_frame: map
    odom_frame: ""                  # empty: as the Odometry message says
    base_frame: ""
    publish_tf: true                # false if another node, such as robot_localization, owns map to odom
    transform_tolerance: 0.1
