"""A landmark after the scan: the densities of steps ii) to iv), weighted as each filter sees fit."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.particle.bernoulli import absorb, clear, corrected, point_at, total_mass
from pmbm_slam_ros.filters.particle.workspace import Scan, Workspace
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE, sum_over_kinds
from pmbm_slam_ros.models.geometry import KINDS, STATION
from pmbm_slam_ros.records import Array, Record

_FAINT = 1e-3  # a share of a Gaussian too small to be worth its Kalman update


@inner_kernel
def _prune_kinds(masses: Array, least: float) -> float:
    """Zero the kinds that are ruled out, or all if the sum is below `least`.

    Returns the factor on the rest that keeps the sum, or 0 if nothing is left.
    """
    total, kept = sum_over_kinds(masses), 0.0
    for kind in range(KINDS):
        if not (total >= least and masses[kind] >= NEGLIGIBLE * total):
            masses[kind] = 0.0
        kept += masses[kind]
    return total / kept if kept > 0.0 else 0.0


@inner_kernel
def blend(scan: Scan, work: Workspace, index: int, miss_gain: float, posterior: Record) -> bool:
    """Steps iii) and iv): one candidate's miss times `miss_gain`, plus its detections times `work.gains`.

    Each kind's terms are merged into one Gaussian. Returns whether the result is worth storing.
    """
    candidate, detected, scratch = work.candidates[index], work.detected[index], work.scratch[0]
    prior, masses, gains, likeliest = candidate["prior"], scratch["masses"], work.gains, 0.0
    clear(posterior, prior["track"])
    for kind in range(KINDS):
        masses[kind] = miss_gain * candidate["unheard"][kind]
    for j in range(len(scan.paths)):
        if gains[j] > 0.0:
            heard = 0.0
            for kind in range(KINDS):
                masses[kind] += gains[j] * detected[j, kind]
                heard += gains[j] * detected[j, kind]
            posterior["heard"] += heard
            if heard > likeliest:
                posterior["path"], likeliest = j, heard
    scale = _prune_kinds(masses, scan.world.prune_existence)
    for kind in range(KINDS):
        if masses[kind] == 0.0:
            continue
        unchanged = masses[kind]
        if kind != STATION and not scan.tracks[prior["track"]]["fixed"]:
            unchanged = miss_gain * candidate["unheard"][kind]
            for j in range(len(scan.paths)):
                mass = gains[j] * detected[j, kind]
                if mass > _FAINT * masses[kind]:
                    point = corrected(prior, kind, scan.paths[j], work.innovations[index, kind], scratch)
                    absorb(posterior, kind, scale * mass, point, scratch["small"])
                else:
                    unchanged += mass
        if unchanged > 0.0:
            absorb(posterior, kind, scale * unchanged, point_at(prior, kind), prior["covariance"][kind])
    return scale > 0.0


@inner_kernel
def store_newborn(scan: Scan, work: Workspace, j: int, gain: float, posterior: Record) -> bool:
    """Step ii): path j's landmark, its birth weights times `gain`. Returns whether it is worth storing."""
    newborn, masses = work.newborn[j], work.scratch[0]["masses"]
    clear(posterior, newborn["track"])
    for kind in range(KINDS):
        masses[kind] = gain * newborn["mass"][kind]
    scale = _prune_kinds(masses, scan.world.prune_existence)
    for kind in range(KINDS):
        if masses[kind] > 0.0:
            absorb(
                posterior, kind, scale * masses[kind], point_at(newborn, kind), newborn["covariance"][kind]
            )
    posterior["path"], posterior["heard"] = j, total_mass(posterior)
    return scale > 0.0
