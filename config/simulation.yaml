# The paper's lap, for both nodes. With scenario:=... the launch file takes that scenario's own set-up instead.
/**:
  ros__parameters:
    # simulator_node
    scenario: lap                   # a shipped scenario, a scenario file or a drive folder
    rate: 1.0                       # times real time
    publish_clock: false            # true keeps the scenario's stamps and publishes /clock
    seed: 0                         # of the simulation, and of the particle filters

    # slam_node
    filter: joint                   # or mpmb, pmb, pmbm, phd
    particles: 2000                 # of pmb, pmbm and phd
    base_stations:
      bs0: {position: [0.0, 0.0, 40.0], rpy: [0.0, 0.0, 0.0]}
    initial:
      state: [70.73, 0.0, 0.0, 1.5708, 300.0]   # x, y, z, heading, clock bias in m
      std: [0.3, 0.3, 0.0, 0.0052, 0.3]
    motion:
      model: odometry
      std: [0.283, 0.283, 0.0, 0.0014, 0.283]   # per square root of a second
    sensor:
      std: [3.3e-10, 0.01, 0.01, 0.01, 0.01]    # TOA in s, then the four angles in rad
      detection_probability: 0.95
      clutter_rate: 1.0             # false paths per scan
      max_range: 400.0
      scatterer_range: 50.0
