"""Every constant that `joint` adds to the world's, with its unit and its reason."""

import math
from typing import NamedTuple


class Tuning(NamedTuple):
    """`benchmarks/ablation.py` switches each heuristic off in turn. Kernels read this as a record."""

    independent_metres: float = 1.9  # between two places, from which on their paths say something new
    # Which tracks update the vehicle.
    doubtful_confirmations: float = 2.5  # confirmation distances for all but upright walls and edges
    traffic_height: float = 2.5  # m above the antenna: below it are vehicles, kerbs and railings
    plumb: float = 0.005  # rad: how true a wall or a road is built
    harmless_slip: float = 0.05  # m/m: a landmark that surely slides sideways faster is no point
    bias_memory: float = 0.85  # per scan, of the running sum of a track's normalized innovations
    bias_limit: float = 12.0  # its squared deviations at which the path has left its landmark
    suspension: float = 10.0  # m plus s for which such a track takes no path, so that a new one can
    # A single bounce that is not trusted as a point.
    blur: float = 0.2  # of its distance: how far off its point may be
    aim_margin: float = 4.0  # times the aim's variance: while that is vague, a double bounce passes for one
    repeat_worth: float = 4.0  # paths: a double bounce that nearly fits errs alike in every scan ...
    repeat_metres: float = 30.0  # ... for about this long
    # Noise.
    outlier_sigmas: float = 1.5  # deviations of χ² beyond which a path counts for less
    noise_memory: float = 300.0  # degrees of freedom over which the true noise is learned
    noise_log_odds: float = 3.0  # that the stated noise is right, before any evidence
    odometry_log_odds: float = 2.0  # the same for the odometry's
    odometry_margin: float = 3.0  # times its learned variance: neither its errors nor a landmark's are white
    odometry_memory: float = 300.0  # s for which it stays at one level
    velocity_memory: float = 60.0  # the same for a velocity's, which changes with the manner of moving
    # Paths that meet only upright walls.
    slope_spread: float = 0.5  # rad over which the elevations of the others spread
    least_upright: float = 0.2  # of the paths: where fewer fit, as amid traffic, those fit by chance
    # Aligning the covariance.
    least_swing: float = 0.001  # m of a point's move times the angles' deviation: less can wait
    # Slip.
    slip_chance: float = 0.5  # that a still landmark slides
    wall_slip_chance: float = 0.15  # the same for an upright wall, and sideways for an upright edge
    slip_std: float = 0.1  # m/m, of a curved facade; an edge's is five times that
    least_slipping: float = 0.1  # chance of a kind, below which its slip is not worth entries in the state
    least_refit: float = 0.4  # of a slip's deviation or variance: less is not worth a pass over the state
    slides_unheard: float = 5.0  # m after which a silent point stays, or one out of range would drift off
    unsteady_hidden: float = 10.0  # m over which a slip is as good as forgotten while it is not heard
    # Landmarks that are heard again from a new place.
    neighbour: float = 0.15  # m/√m: a facade may be its neighbour
    # Landmarks that one path does not fix.
    candidate_rate: float = 0.1  # new ones per scan
    candidate_sigmas: float = 5.0  # of a delay: from a position that is less sure, rings meet in false points
    wander_margin: float = 3.0  # times the process noise: a pose lags its vehicle, and so errs for longer
    point_spread: float = 0.06  # of its distance: a Gaussian this narrow stays on its ring
    # The installation.
    exact_log_odds: float = 1.6  # five to one that a calibration is exactly as stated, before any evidence
    tilt_log_odds: float = 8.0  # evidence from which on the tilt is taken to vary
    climb_log_odds: float = 30.0  # the same for the height: a pass under a mast can give over 10
    tilt_rate_std: float = 0.03  # rad/s of roll and pitch, as in a bend or over a crest ...
    tilt_rate_seconds: float = 0.5  # ... which lasts about this long
    steep_tilt_std: float = 0.12  # rad: they stay about this near to zero where the road climbs
    grade_std: float = 0.07  # m/m of a slope that the pitch does not show ...
    grade_seconds: float = 8.0  # ... which lasts about this long
    climb_std: float = 0.5  # m/√s: a height that is stated to wander by less has a grade that much smaller
    misplaced_std: float = 3.0  # m by which a station is tested for not standing where it is stated to
    acquired_std: float = 3.0  # m: with a less certain clock, delays tell neither paths nor ranges
    acquired_log_odds: float = 3.0  # that a shift of the clock must have over all others
    search_metres: float = 25.0  # of travel, over which a new station's votes are summed


STREET = Tuning()
# Every landmark is a fixed point, and the noise is Gaussian and as stated.
PAPER = Tuning(
    outlier_sigmas=1e9,
    noise_log_odds=math.inf,
    odometry_margin=math.inf,
    least_upright=1.0,
    slip_chance=0.0,
    neighbour=0.0,
)
