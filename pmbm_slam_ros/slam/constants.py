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
    baseline_std: float = 0.6  # m to which those must place it, or a reflection passes too easily
    arrival_share: float = 0.3  # of such a view's log-odds: the true pose must outlast a stretch in shadow
    rough_std: float = 2.0  # m per axis, beyond which a filter's linearization fails
    rough_angle: float = 0.3  # rad of heading, likewise
    handover_inflation: float = 2.0  # of the start's covariance: the filter sees the same errors again

    # The monitor.
    incumbent_margin: float = 1.5  # times the filter's fit, which a challenger must exceed: it has chosen
    longest_pause: float = 8.0  # s between challenges that find nothing, to bound their cost
    start_patience: float = 3.0  # s that a stated start has, to find a direct path before a rival wins
    smoothing: float = 0.15  # weight of a scan in a running mean, which thus spans about 12
    misfit_std: float = 2.0  # deviations of a mean residual that raise the alarm: 7 of that mean's own
    bias_smoothing: float = 0.02  # the same for a mean that spans 100 scans, and has a deviation of 0.1
    bias_std: float = 0.4  # deviations of that mean which widen the covariance
    straight_angle: float = 0.12  # rad by which a direct path seems to bend, with both ends degrees off
    near_miss: float = 10.0  # m: a straight path that is farther off is more likely a double bounce
    drag_square: float = 16.0  # χ² of three entries, at which the pose has left the predicted one
    test_seconds: float = 0.45  # s between tests of the stations' positions, to bound their cost
    leeway_share: float = 0.1  # of the way since the pose was anchored, by which a challenger may differ
    doubt_seconds: float = 30.0  # s over which a widening fades, since a flaw shows only now and then
    witness_looks: int = 30  # at each of two stations' direct paths, which bear out a pose in great doubt
    lasting_doubt: float = 1.5  # m of widening that is left once two stations agree again
    checkpoint_seconds: float = 5.0  # s: a calibration is kept once the filter has stayed sound this long
    coasting_std: float = 0.5  # m that the position may lose uncorrected, and still be tracking
    lost_std: float = 10.0  # m of deviation at which dead reckoning is lost
    repeat_share: float = 0.5  # of the stated variance: a scan that changes by less repeats its errors


TUNED = Constants()
