"""What the kernels are handed: the scan, which all threads read, and a work space for each thread."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import Association, make_association
from pmbm_slam_ros.filters.particle.bernoulli import BERNOULLI
from pmbm_slam_ros.filters.tracks import TRACK_FIELDS
from pmbm_slam_ros.models.birth import BIRTH
from pmbm_slam_ros.models.geometry import KINDS, PATH_SIZE, POSE_SIZE, Link
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.motion import VEHICLE_SIZE
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array

MAX_TRACKS = 96
MAX_LANDMARKS = 128  # per particle, with all their local hypotheses
FIRST_NEWBORN = MAX_TRACKS  # until it has a row, the track born of path j is called `FIRST_NEWBORN + j`
NO_ROW = -1

# What all particles agree on about a landmark.
TRACK = np.dtype(
    [
        *TRACK_FIELDS,
        ("summary", BERNOULLI),  # the average over the particles
        ("label", np.int64),  # what the particles call it, or `NO_ROW` if they have yet to take it in
        ("column", np.int64),  # its place in the `JointCovariance`, or 0
        ("column_kind", np.int64),
        ("outlasted", np.uint8),  # it has been heard since its probation ran out
        ("guides", np.uint8),  # it steers and weighs the particles in this scan
        ("certain", np.uint8),  # it exists, whatever it misses
        ("restless", np.uint8),  # it is watched for starting to move
        ("settling", np.uint8),  # it moves, and gets another chance to stand still
    ],
    align=True,
)


class Scan(NamedTuple):
    """`rows` gives the row in `tracks` for each label, or `NO_ROW`. `background` is what each path weighs as
    clutter or a new landmark, averaged over the predicted vehicle. `seconds` have passed since the last scan.
    """

    world: World
    link: Link
    paths: Array
    background: Array
    tracks: Array
    rows: Array
    seconds: float
    informed: bool


class Maps(NamedTuple):
    """Every particle's landmarks, a column each. A scan reads the maps `before` and writes those `after`."""

    before: Array
    after: Array


_SCRATCH = np.dtype(
    [
        ("innovation", INNOVATION),
        ("birth", BIRTH),
        ("map", np.int64),  # whose candidates and proposal the work space holds
        ("count", np.int64),
        ("informed", np.uint8),
        ("masses", np.float64, (KINDS,)),
        ("small", np.float64, (3, 3)),
        ("mean", np.float64, (VEHICLE_SIZE,)),
        ("covariance", np.float64, (VEHICLE_SIZE, VEHICLE_SIZE)),
        ("gains", np.float64, (PATH_SIZE, VEHICLE_SIZE)),
        ("prior_factor", np.float64, (VEHICLE_SIZE, POSE_SIZE)),
        ("cholesky", np.float64, (VEHICLE_SIZE, POSE_SIZE)),
        ("unit", np.float64, (POSE_SIZE,)),
        ("shift", np.float64, (POSE_SIZE,)),
    ],
    align=True,
)

# One landmark against the scan. `stored_at` is its place in the map before, `NO_ROW` for one just admitted.
_CANDIDATE = np.dtype(
    [
        ("prior", BERNOULLI),
        ("stored_at", np.int64),
        ("unheard", np.float64, (KINDS,)),  # mass × (1 - p_D)
        ("missed", np.float64),
    ],
    align=True,
)


class Workspace(NamedTuple):
    """One particle at a time.

    `innovations` go by candidate and kind, and `detected` (mass × p_D × likelihood) by candidate, path and
    kind. `members` lists the candidates that are the rows of `table`. `newborn` has a landmark per path with
    its birth weights as masses, and with the weight 0 until they are worked out. `gains` goes by path.
    """

    scratch: Array
    candidates: Array
    innovations: Array
    detected: Array
    members: Array
    table: Association
    newborn: Array
    gains: Array


def make_workspace(paths: int) -> Workspace:
    return Workspace(
        np.zeros(1, _SCRATCH),
        np.zeros(MAX_LANDMARKS, _CANDIDATE),
        np.zeros((MAX_LANDMARKS, KINDS), INNOVATION),
        np.zeros((MAX_LANDMARKS, paths, KINDS)),
        np.zeros(MAX_LANDMARKS, np.int64),
        make_association(MAX_LANDMARKS, paths),
        np.zeros(paths, BERNOULLI),
        np.zeros(paths),
    )
