"""From tracks of paths to landmarks: choose each one's kind, cut it where it changes, and weigh its slip."""

import numpy as np

from pmbm_slam_ros.models.geometry import MULTI_BOUNCE, SCATTERER, VIRTUAL_ANCHOR
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey import tracks
from pmbm_slam_ros.survey.path_kernels import invert_paths
from pmbm_slam_ros.survey.tracks import LANDMARK, WIDE_SLIP, Fit, Heard, sums

_LEAST_PATHS = 3
_GAP, _GAP_SCANS = 2.0, 4.0  # a gap is longer than so many m plus the travel of so many scans
_LEAST_STRETCH = 20  # paths
_MOST_CUTS = 12  # one after another
_WORST_SQUARE = 5.0  # per row: one outlier must not condemn its track
_UNMODELLED_SQUARE = 1.6  # what a departure angle costs a kind that ignores it; one that fits costs 1
_CUT_SQUARE = 20.0  # χ² between the points of a track's two parts
_MISFIT_SIGMAS = 4.0
# A slip is 0, or that of a curved facade, or that of an edge. By Fermat's principle only what truly moves
# slips along the gradient.
_SLIP_WIDTHS = np.array([0.0, 0.1, WIDE_SLIP])
_SLIP_CHANCES = np.array([[0.9, 0.05, 0.05], [0.6, 0.25, 0.15], [0.6, 0.25, 0.15]])
_LEAST_SLIP_SHARE = 0.1  # of the whole slip, along each axis: the axes are only roughly right
_SLIDE_SQUARE = 12.0  # χ² of a slip that is real
_SLIDING_REACH = 12.0  # m either way, over which a slip is steady
_MOVING_SIGMAS, _STILL_SLIP = 3.0, 0.03  # what slips along the gradient by more than both is moving
_NO_SLIP = 0.003  # m/m


def segment(heard: Heard, sightings: Array, labels: Array, doubt: float) -> tuple[Array, Array, Array]:
    """Landmarks, and the sightings that they keep with their owners. `doubt` is the route's error, in m."""
    if len(labels):
        sightings, labels = _without_leaps(heard, *_along_the_way(heard, sightings, labels))
    done = [(np.empty(0, LANDMARK), sightings[:0], labels[:0])]
    for _ in range(_MOST_CUTS):
        _, owners, counts = np.unique(labels, return_inverse=True, return_counts=True)
        kept = np.flatnonzero(counts[owners] >= _LEAST_PATHS)
        if not len(kept):
            break
        sightings, owners, landmarks = _along_the_way(heard, sightings[kept], owners[kept])
        fit = _best_kind(heard, landmarks, owners, sightings)
        is_cut, after_cut = _cuts(fit, owners, doubt)
        # Only travel tells a still landmark from a moving one.
        is_far = 2.0 * landmarks["reach"] >= heard.world.confirmation_distance
        spread = np.sqrt(fit.landmarks["covariance"][:, 3, 3] + _STILL_SLIP**2)
        is_still = np.abs(fit.landmarks["slip"][:, 0]) < _MOVING_SIGMAS * spread
        whole, first = is_far & is_still & ~is_cut, sum(len(part[0]) for part in done)
        own = whole[owners]
        done.append((fit.landmarks[whole], sightings[own], first + (np.cumsum(whole) - 1)[owners[own]]))
        again = (is_far & is_cut)[owners]
        sightings, labels = sightings[again], (2 * owners + after_cut)[again]
    landmarks, sightings, owners = (np.concatenate(parts) for parts in zip(*done, strict=True))
    if len(landmarks):
        landmarks["slip_std"] = _slip_std(landmarks, doubt)
        landmarks = tracks.fit(heard, landmarks, owners, sightings, steps=2).landmarks
        sightings["kind"] = landmarks["kind"][owners]
    return landmarks, sightings, owners


def _along_the_way(heard: Heard, sightings: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Sort by track, then by the metre of its line, and at a standstill by time."""
    order = np.argsort(labels, kind="stable")
    sightings, owners = sightings[order], np.unique(labels[order], return_inverse=True)[1]
    antennas = heard.ends["antenna"][sightings["scan"]]
    landmarks = tracks.outlined(owners, antennas)
    order = np.lexsort((sightings["scan"], tracks.travel(landmarks, owners, antennas).round(), owners))
    return sightings[order], owners, landmarks


def _without_leaps(heard: Heard, sightings: Array, owners: Array, landmarks: Array) -> tuple[Array, Array]:
    """Label apart each short stretch that a gap parts from the rest of its track.

    It may be of the neighbour's facade. Its few paths could not show that, and would bend the route.
    """
    antennas, strides = (heard.ends[name][sightings["scan"]] for name in ("antenna", "stride"))
    gaps = np.diff(tracks.travel(landmarks, owners, antennas), prepend=0.0)
    stretches = np.cumsum((gaps > _GAP + _GAP_SCANS * strides) | (np.diff(owners, prepend=0) != 0))
    is_short = np.bincount(stretches)[stretches] < _LEAST_STRETCH
    return sightings, np.where(is_short, len(landmarks) + stretches, owners)


def _best_kind(heard: Heard, landmarks: Array, owners: Array, sightings: Array) -> Fit:
    """Each track as the kind with the least χ². Of equals the first wins."""
    fits, costs = [], []
    measured = heard.paths["measured"][sightings["path"]].sum(axis=1)
    for kind in (VIRTUAL_ANCHOR, SCATTERER, MULTI_BOUNCE)[: heard.world.kinds - 1]:
        guesses = sightings.copy()
        guesses["kind"] = kind
        invert_paths(guesses, heard.paths, heard.ends)
        is_alike = (sightings["kind"] == SCATTERER) == (kind == SCATTERER)
        guesses["point"][is_alike] = sightings["point"][is_alike]
        landmarks["kind"], landmarks["slip_std"] = kind, WIDE_SLIP
        landmarks["point"] = sums(guesses["point"], owners) / landmarks["count"][:, None]
        fit = tracks.fit(heard, landmarks, owners, sightings)
        squares = np.fmin(fit.squares, _WORST_SQUARE * measured) + _UNMODELLED_SQUARE * (measured - fit.rows)
        # A kind that needs a slip to fit is the less likely.
        slips = np.square(fit.landmarks["slip"]) / fit.landmarks["covariance"].diagonal(0, 1, 2)[:, 3:]
        costs.append(sums(squares, owners) + np.fmin(slips, 8.0).sum(axis=1))
        fits.append(fit)
    best = np.argmin(costs, axis=0)
    choices = best, best[owners], best[owners], best[owners]
    return Fit(
        *(
            np.stack(parts)[choice, np.arange(len(choice))]
            for parts, choice in zip(zip(*fits, strict=True), choices, strict=True)
        )
    )


def _cuts(fit: Fit, owners: Array, doubt: float) -> tuple[Array, Array]:
    """Which tracks to cut, and which sightings lie after the place where the two parts differ most."""
    counts, totals = fit.landmarks["count"], sums(fit.normals, owners)
    normals = np.nan_to_num(fit.normals)
    before = np.cumsum(normals, axis=0) - normals
    before -= before[(np.cumsum(counts) - counts)[owners]]
    parts = np.stack([before, np.nan_to_num(totals)[owners] - before])
    covariances = np.linalg.inv(parts[..., :3] + 1e-2 * np.eye(3))
    one, other = covariances @ parts[..., 3:]
    spread = covariances.sum(axis=0) + doubt**2 * np.eye(3)
    squares = ((one - other) * np.linalg.solve(spread, one - other)).sum(axis=(1, 2))
    worst = np.lexsort((squares, owners))[np.cumsum(counts) - 1]

    freedom = np.maximum(sums(fit.rows, owners) - 3.0, 1.0)
    excess = sums(np.fmin(fit.squares, _WORST_SQUARE * fit.rows), owners) - 1.1 * freedom
    differs, misfits = squares[worst] > _CUT_SQUARE, excess > _MISFIT_SIGMAS * np.sqrt(2.0 * freedom)
    slips, spread = fit.landmarks["slip"][..., None], fit.landmarks["covariance"][:, 3:, 3:]
    spread = spread + np.square(0.5 * doubt / (fit.landmarks["reach"] + 0.1))[:, None, None] * np.eye(3)
    slides = (slips * np.linalg.solve(spread, slips)).sum(axis=(1, 2)) > _SLIDE_SQUARE
    misfits |= slides & (fit.landmarks["reach"] > _SLIDING_REACH)
    places = np.where(differs, worst, np.cumsum(counts) - counts // 2)
    return differs | misfits | ~np.isfinite(totals).all(axis=(1, 2)), np.arange(len(owners)) >= places[owners]


def _slip_std(landmarks: Array, doubt: float) -> Array:
    """The root of each slip's mean square under the mixed prior, which then serves as its Gaussian prior."""
    variances = landmarks["covariance"].diagonal(0, 1, 2)[:, 3:]
    precisions = np.maximum(1.0 / variances - 1.0 / WIDE_SLIP**2, 1e-9)
    measured = (landmarks["slip"] / variances / precisions)[..., None]
    noise = (1.0 / precisions + np.square(0.5 * doubt / (landmarks["reach"][:, None] + 0.1)))[..., None]
    spreads = noise + _SLIP_WIDTHS**2
    logs = np.log(_SLIP_CHANCES) - 0.5 * (np.log(spreads) + measured**2 / spreads)
    chances = np.exp(logs - logs.max(axis=2, keepdims=True))
    gains = _SLIP_WIDTHS**2 / spreads
    std = np.sqrt((chances * (gains * noise + (gains * measured) ** 2)).sum(axis=2) / chances.sum(axis=2))
    std = np.hypot(std, _LEAST_SLIP_SHARE * np.linalg.norm(std, axis=1, keepdims=True))
    return np.where(std < _NO_SLIP, 0.0, std)
