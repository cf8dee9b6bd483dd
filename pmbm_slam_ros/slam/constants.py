"""Every number that start-up and supervision were tuned with. `benchmarks/supervision.py` varies each."""

from typing import NamedTuple


class Constants(NamedTuple):
    # Scoring a scan. Real paths are not spread like clutter, so a likelihood ratio overrates a match.
    match_odds: float = 1.5  # log-odds that one match may earn, and as much again for each constraint
    cluster_share: float = 0.5  # of the paths that fit no model, which depart like another path of the scan
    iterations: int = 2  # of the update after association, whose first steps are far from linear
    landmark_std: float = 0.3  # m: how far a mapped point slides along its wall or edge
    twin_angle: float = 0.04  # rad within which two paths share their azimuths: three deviations of that
    view_seconds: float = 0.095  # s between the scans of one source that are looked at
    novel_share: float = 0.005  # of sensor.max_range: the travel over which a chance fit repeats
    novel_seconds: float = 5.0  # s over which it does so at a standstill, until the traffic has moved on

    # Seeds.
    cell_angle: float = 0.2  # rad: deviation of a seed's position, as seen from its station
    map_cell: float = 4.0  # m: the same in a map, about the width of a lane
    bounce_angle: float = 0.04  # rad by which a single bounce may miss on the grid of headings
    best_seeds: int = 24  # taken from a scan's single bounces, and from its matches in the map
    most_hypotheses: int = 1600  # cells enough for a ring of unknown radius at any heading
    top_speed: float = 20.0  # m/s at which motion may change a path's length, and falsify a clock's drift
    blind_odds: float = -8.0  # log-odds of a seed that ignores what was believed

    # Decisions.
    sound_odds: float = 12.0  # log-odds that a start needs against chance, or against the running filter
    lead_odds: float = 8.0  # log-odds that it needs against any other pose
    baseline_views: float = 15.0  # of each of two stations, which a start from arrivals alone needs
    precise_std: float = 0.6  # m to which a start must be known, or a reflection passes too easily
    arrival_share: float = 0.3  # of such a view's log-odds: the true pose must outlast a stretch in shadow
    rough_std: float = 2.0  # m per axis, beyond which a filter's linearization fails
    rough_angle: float = 0.3  # rad of heading, likewise
    handover_inflation: float = 2.0  # of the start's covariance: the filter sees the same errors again

    # Weighing hypotheses. Two that are equally right differ by hundreds of nats, through single tracks.
    scan_temperature: float = 40.0  # divides the lead in a scan's log-likelihood ...
    most_lead: float = 30.0  # ... which is first cut to this
    direct_temperature: float = 13.0  # divides the lead in the direct path's, which no track's fate upsets
    novel_metres: float = 10.0  # of travel, within which a source's scans count as one ...
    metres_per_second: float = 2.0  # ... and a second counts as this many
    least_log_odds: float = -3.5  # against the leader, below which a rival has no part in the estimate

    # Their priors, as log-odds against the leader.
    corner_log_odds: float = -3.0  # a direct path that has just come into sight is a diffraction
    dragged_log_odds: float = -2.5  # the pose is being dragged, by a station in use or by the odometry
    misplaced_log_odds: float = -3.0  # a station does not stand where it is stated to
    fault_log_odds: float = -4.0  # one that is not in use has changed, or has another's id
    stale_log_odds: float = -2.0  # the same since an earlier drive calibrated it, which is no rare thing
    slip_log_odds: float = -5.0  # the motion was not as measured
    shown_log_odds: float = 0.3  # a sensor has the error that a score test shows
    spin_log_odds: float = 1.0  # the wheels slip, after a change of speed that no vehicle makes
    jump_log_odds: float = -6.0  # the vehicle is somewhere else altogether
    refuted_log_odds: float = 4.0  # the same, if a radio of ranges alone contradicts the leader

    # Their cost.
    most_filters: int = 5  # at a time
    trial_seconds: float = 2.0  # in which a rival that does not count ...
    least_gain: float = 0.7  # ... must gain these log-odds
    hopeless_log_odds: float = -7.5  # below which it goes at once
    most_loss: float = 2.5  # of log-weight, at which it goes while catching up
    spare_scans: int = 12  # that are applied for catching up, beside each new one
    checkpoint_seconds: float = 1.0  # between the latest checkpoints
    memory_seconds: float = 45.0  # for which they are kept ...
    memory_scans: int = 900  # ... unless they are this many scans old
    first_pause: float = 3.0  # s before a proposal is made again. It doubles ...
    longest_pause: float = 16.0  # ... up to this

    # The tests that propose.
    test_seconds: float = 0.7  # that a running mean spans, and between two score tests
    misfit_std: float = 1.5  # deviations of a direct path's mean residual
    straight_angle: float = 0.12  # rad by which a direct path seems to bend, with both ends degrees off
    near_miss: float = 3.0  # m by which a path may be off, and still be the direct one of a wrong pose
    jump: float = 0.3  # m by which a new direct path must move the pose, to be doubted
    misplaced_score: float = 2.0  # log-odds of the score test, and as many over the metres of harm
    telling_score: float = 28.0  # of that test, which diffractions seldom reach: from here on it is a weight
    even_score: float = 70.0  # at which that weight is the leader's
    sensor_score: float = 6.0  # log-odds of the score test for the error of a sensor
    drag_square: float = 16.0  # χ² of three entries, at which the pose has left the odometry's
    incumbent_margin: float = 1.5  # times the leader's fit, which another pose must exceed: it has chosen

    # The states.
    lost_metres: float = 3.0  # between two hypotheses that count, beyond which neither pose is offered
    coasting_std: float = 0.5  # m that the position may lose uncorrected, and still be tracking
    lost_std: float = 10.0  # m of deviation at which the pose is lost


TUNED = Constants()
