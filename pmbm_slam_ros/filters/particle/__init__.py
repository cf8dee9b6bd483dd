"""The Rao-Blackwellized particle filters `pmb`, `pmbm` and `phd`.

Particles lie close together beside their distance from a landmark. So each has its own states, landmark means
and masses, predicted paths and association weights, while all share one gate, one Jacobian and hence one
covariance for each landmark. The particle is the last axis of every array but the vehicle's `states`.
"""
