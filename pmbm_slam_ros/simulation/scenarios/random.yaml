# The lap's route and receiver in a new scene for each seed: skew, leaning walls and a displaced, turned station.
base: lap
walls: null
scatterers: null
base_stations:
  bs0: {position: [0.0, 0.0, 25.0]}
random: {walls: 4, scatterers: 4, station_spread: 30.0}
