# The hall's route and radio in a new room for each seed, with the anchors anywhere in it.
base: hall
walls: null
random: {walls: 5, wall_distance: [0.5, 3.0], wall_lean: 0.0, station_spread: 4.0}
