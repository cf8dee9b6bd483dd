# The parameters of a drive, with what it has learned of the stations and the antennas.
/**:
  ros__parameters:
    autostart: true
    odom_input: "pose"
    odom_frame: ""
    base_frame: ""
    publish_tf: true
    transform_tolerance: 0.1
    filter: "joint"
    particles: 2000
    seed: 0
    planar: false
    mode: "slam"
    map_frame: "map"
    map:
      load_path: ""
      save_path: "site.json"
      save_period: 60.0
    base_stations:
      bs0:
        position: [0.0, 0.0, 10.0]
        rpy: [0.01, -0.02, 1.5]
        rpy_std: [0.001, 0.001, 0.001]
        clock_offset_m: 0.25
    initial:
      std: [0.3, 0.3, 0.0, 0.0052, 0.3]
      speed: 0.0
      speed_std: 0.0
      turn_rate: 0.0
      turn_rate_std: 0.0
    motion:
      model: "odometry"
      std: [0.283, 0.283, 0.0, 0.0014, 0.283]
      speed_std: 0.0
      turn_rate_std: 0.0
      scale_error_std: 0.02
      yaw_rate_offset_std: 0.005
    sensor:
      std: [3.3e-10, 0.01, 0.01, 0.01, 0.01]
      detection_probability: 0.95
      clutter_rate: 1.0
      max_range: 400.0
      scatterer_range: 50.0
      latency: 0.0
      relative_delays: false
    inputs:
      max_paths: 64
      queue_size: 200
      odometry_timeout: 2.0
      reorder_window: 0.0
      restart_jump: 1.0
      recovery: true
    tuning:
      world: "street"
      birth_rate: 0.1
      birth_intensity: 2.37e-06
      gate_probability: 0.999999
      noise_inflation: 1.0
      prune_existence: 0.001
      report_existence: 0.4
      probation_distance: 4.0
      wander_std: 2.0
    particle_filter:
      proposal: "informed"
      resample_below: 0.5
      max_hypotheses: 200
      prune_hypothesis: 0.01
      threads: 0
