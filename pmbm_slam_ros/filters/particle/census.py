"""The tracks: one table for all particles, which says what they may do with each landmark.

Whether a landmark guides the vehicle is decided for all alike. Were it left to each particle, those that
trusted soonest would explain more paths and outweigh the rest, right or wrong.
"""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.evidence import Evidence, likeliest_path
from pmbm_slam_ros.filters.kinds import alike
from pmbm_slam_ros.filters.maintenance import (
    gave_path,
    is_kept,
    is_obsolete,
    mark_leaving,
    may_be_one,
    merge_tracks,
    name_if_reported,
    report_origin,
    seeks_duplicate,
)
from pmbm_slam_ros.filters.particle.bernoulli import (
    NO_PATH,
    absorb,
    absorb_all,
    clear,
    coincide,
    point_at,
    total_mass,
)
from pmbm_slam_ros.filters.particle.workspace import FIRST_NEWBORN, NO_ROW, Scan
from pmbm_slam_ros.filters.tracks import (
    NEGLIGIBLE,
    SURE,
    begin_scan,
    has_held_still,
    likeliest_kind,
    make_tentative,
    open_track,
    stamp,
    still_probability,
)
from pmbm_slam_ros.models.detection import detection_in_sight, visibility_after_miss
from pmbm_slam_ros.models.geometry import KINDS, STATION, Link, place_receiver, predict_path
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record


@kernel
def brief_tracks(world: World, link: Link, head: Record, tracks: Array, rows: Array, pose: Array) -> None:
    """Before a scan: fill `rows`, and set each track's flags."""
    station = tracks[0]
    station["label"] = NO_ROW
    clear(station["summary"], 0)
    absorb(station["summary"], STATION, 1.0, link.station_position, station["summary"]["covariance"][STATION])
    for i in range(head["count"]):
        track = tracks[i]
        if track["label"] != NO_ROW:
            rows[track["label"]] = i
        heard = track["station"] == link.station and track["misses"] == 0
        free, still = world.street and i > 0 and not track["fixed"], still_probability(track)
        track["certain"] = world.street and is_kept(track)
        track["restless"] = free and heard
        track["settling"] = free and heard and still < NEGLIGIBLE
        if track["settling"]:
            make_tentative(track, pose)
            track["outlasted"] = 0
        sure = track["existence"] * still > SURE or track["certain"] != 0
        track["guides"] = track["station"] == link.station and sure and has_held_still(world, track, pose)
        begin_scan(world, track, link.station, head["now"])


@inner_kernel
def _tally(particles: Array, weights: Array, maps: Array, summaries: Array, claims: Array) -> None:
    """Average each landmark over the particles, and add up in `claims` the chance that it gave each path."""
    for label in range(len(summaries)):
        clear(summaries[label], label)
    for n in range(len(particles)):
        if weights[n] * len(particles) < NEGLIGIBLE:
            continue
        for index in range(particles[n]["landmarks"]):
            landmark = maps[index, n]
            label, weight = landmark["track"], weights[n] * landmark["weight"]
            absorb_all(summaries[label], landmark, weight)
            if label < FIRST_NEWBORN and landmark["path"] != NO_PATH:
                claims[label, landmark["path"]] += weight * min(landmark["heard"], 1.0)


@inner_kernel
def _adopt(track: Record, summary: Record) -> None:
    total = total_mass(summary)
    track["label"] = summary["track"]
    track["existence"] = 1.0 if track["certain"] and total > 0.0 else min(total, 1.0)
    clear(track["summary"], summary["track"])
    absorb_all(track["summary"], summary, 1.0)
    for kind in range(KINDS):
        track["probability"][kind] = summary["mass"][kind] / total if total > 0.0 else 0.0


@inner_kernel
def _review(scan: Scan, i: int, evidence: Evidence, now: Record, pose: Array, predicted: Array) -> None:
    """Update a track's hits, misses and visibility."""
    world, link, track, receiver = scan.world, scan.link, scan.tracks[i], place_receiver(pose, scan.link)
    heard = in_sight = 0.0
    for j in range(len(scan.paths)):
        heard += evidence.table.p_detected[i, j]
    evidence.table.p_missed[i] = 1.0 - heard
    for kind in range(KINDS):
        if track["probability"][kind] > 0.0:
            point = point_at(track["summary"], kind)
            predict_path(kind, receiver, link, point, predicted)
            detection = detection_in_sight(world, kind, receiver, link, point, predicted)
            in_sight += track["probability"][kind] * detection
    track["path"] = likeliest_path(evidence, i, len(scan.paths))
    if heard > 0.5:
        track["hits"], track["misses"] = track["hits"] + 1, 0
        stamp(track["heard"], now)
        track["outlasted"] = heard > SURE and has_held_still(world, track, pose)
        if track["guides"] and still_probability(track) > 0.5:
            track["measured_as"] = likeliest_kind(track)
    elif in_sight > 0.1 * world.detection_probability:
        track["misses"] += 1
    # What it fails to give once out of reach can still settle its kind.
    track["confirmed"] |= track["outlasted"] != 0 and track["misses"] == 0 and still_probability(track) > SURE
    if world.street:
        track["visibility"] = heard + (1.0 - heard) * visibility_after_miss(track["visibility"], in_sight)


@inner_kernel
def _merge_duplicate(tracks: Array, i: int, evidence: Evidence, scratch: Array) -> None:
    """If another track may be the same landmark and stands at the same point, only the senior stays."""
    track = tracks[i]
    kind = likeliest_kind(track)
    for index in range(1, len(tracks)):
        other = tracks[index]
        other_kind = likeliest_kind(other)
        if alike(kind, other_kind) and may_be_one(track, other, evidence, i, index):
            if coincide(track["summary"], kind, other["summary"], other_kind, 1.0, scratch):
                merge_tracks(track, other)
                return


@kernel
def take_census(
    scan: Scan,
    particles: Array,
    weights: Array,
    maps: Array,
    summaries: Array,
    evidence: Evidence,
    head: Record,
    tracks: Array,
    pose: Array,
    scratch: Record,
    next_id: Array,
    origins: Array,
) -> int:
    """After a scan: update the tracks and open new ones. Returns how many are leaving."""
    world, station, count = scan.world, scan.link.station, len(scan.tracks)
    _tally(particles, weights, maps, summaries, evidence.table.p_detected)
    for i in range(count):
        _adopt(tracks[i], summaries[i])
        if tracks[i]["station"] == station:
            _review(scan, i, evidence, head["now"], pose, scratch["innovation"]["predicted"])
    for i in range(1, count):
        if seeks_duplicate(tracks[i], evidence, i):
            _merge_duplicate(scan.tracks, i, evidence, scratch["small"])
    for i in range(count):
        track = tracks[i]
        if i > 0 and is_obsolete(world, track, head["now"]):
            track["existence"] = 0.0
        name_if_reported(world, track, next_id)
        if gave_path(track, evidence, i) and track["existence"] > 0.0:
            report_origin(track, point_at(track["summary"], likeliest_kind(track)), origins[track["path"]])
    for j in range(len(scan.paths)):
        if total_mass(summaries[FIRST_NEWBORN + j]) > world.prune_existence and count < len(tracks):
            open_track(tracks[count], station, 0.0, head["now"], pose)
            tracks[count]["column"] = tracks[count]["certain"] = tracks[count]["outlasted"] = 0
            _adopt(tracks[count], summaries[FIRST_NEWBORN + j])
            name_if_reported(world, tracks[count], next_id)
            count += 1
    head["count"] = count
    return mark_leaving(scan.world, tracks, count, head["now"])
