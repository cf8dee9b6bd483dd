# The settings of Kim et al., "PMBM-based SLAM Filters in 5G mmWave Vehicular Networks". They reproduce its
# experiment and are worse than the defaults anywhere else; docs/paper.md has the figures.
#
#   pmbm-slam compare paper --params config/paper.yaml --filters pmbm,pmb,mpmb,phd --output output/paper
/**:
  ros__parameters:
    filter: mpmb
    particles: 2000
    base_stations:
      bs0: {position: [0.0, 0.0, 40.0]}
    initial:
      state: [70.7285, 0.0, 0.0, 1.5707963267948966, 300.0]   # `compare` draws its own for each run
      std: [0.3, 0.3, 0.0, 0.005235987755982988, 0.3]
      speed: 22.22
      turn_rate: 0.3141592653589793
    motion:
      model: constant_turn
      # 0.2 m and 0.001 rad in a step of 0.5 s
      std: [0.282842712474619, 0.282842712474619, 0.0, 0.001414213562373095, 0.282842712474619]
    sensor:
      detection_probability: 0.95
      clutter_rate: 1.0
      max_range: 400.0
      scatterer_range: 50.0
    inputs:
      recovery: false
    tuning:
      world: paper               # fixed single bounces; a landmark with no path in its gate is not missed
      birth_intensity: 2.37e-6
      gate_probability: 0.99
      noise_inflation: 4.0
      prune_existence: 1.0e-5
      report_existence: 0.4
    particle_filter:
      proposal: prior
      resample_below: 1.0        # at every scan
      max_hypotheses: 200
      prune_hypothesis: 1.0e-4
