"""The Rao-Blackwellized filters: particles for the vehicle, each with a map of its own."""
