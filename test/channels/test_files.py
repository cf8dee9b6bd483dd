"""Raw channels in folders and bags, through the commands."""

import io
import json
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from radios import block, radio, sound
from scipy.io import savemat

from pmbm_slam_ros import read_drive
from pmbm_slam_ros.cli.main import main
from pmbm_slam_ros.io.channels import containers
from pmbm_slam_ros.io.channels.files import ChannelFolder


def command(*words):
    return main([str(word) for word in words])


@pytest.fixture
def arrays():
    values = np.random.default_rng(0).normal(size=(3, 8, 5, 64, 2)) @ [1, 1j]
    return {"t": [0.1, 0.2, 0.3], "channel": values, "station": "bs7", **radio(tx_beams=1j * np.eye(5, 12))}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "raw/channels").mkdir(parents=True)
    return tmp_path / "raw/channels"


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_as_matlab_does(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.array([*map(ord, value)], np.uint16) if is_text else value).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")


WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "fortran.npz": lambda path, arrays: np.savez(
        path, **arrays | {"channel": np.asfortranarray(arrays["channel"])}
    ),
    "old.mat": savemat,
    "new.mat": save_as_matlab_does,
    "plain.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_channels(name, arrays, folder, monkeypatch):
    monkeypatch.setattr(containers, "_BLOCK_BYTES", 90_000)
    WRITERS[name](folder / name, arrays)
    channels = list(ChannelFolder(folder.parent))
    assert [(one.stamp_ns, one.station) for one in channels] == [(k * 10**8, "bs7") for k in (1, 2, 3)]
    assert np.array_equal([one.values for one in channels], arrays["channel"])
    assert np.array_equal(channels[2].tx_beams, arrays["tx_beams"])
    assert np.array_equal(channels[2].rx_elements, arrays["rx_elements"])


def add_matlab_object(path, name, class_name):
    """As MATLAB stores one: a stub that refers to data elsewhere in the file."""
    stub = np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4")
    if h5py.is_hdf5(path):
        with h5py.File(path, "a") as file:
            file[name] = stub[None]
            file[name].attrs.update(MATLAB_class=np.bytes_(class_name), MATLAB_object_decode=3)
        return

    def field(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(class_code):
        return field(6, struct.pack("<II", class_code, 0))

    inner = flags(13) + field(5, struct.pack("<ii", 6, 1)) + field(1, b"") + field(6, stub.tobytes())
    names = b"".join(field(1, text.encode()) for text in (name, "MCOS", class_name))
    packed = zlib.compress(field(14, flags(17) + names + field(14, inner)))
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + struct.pack("<II", 15, len(packed)) + packed + whole[128:])


@pytest.mark.parametrize("name", ["old.mat", "new.mat"])
def test_a_matlab_object_is_passed_over_or_named(name, arrays, folder, tmp_path, capsys):
    WRITERS[name](folder / name, arrays)
    add_matlab_object(folder / name, "recorded", "datetime")
    assert np.array_equal([one.values for one in ChannelFolder(folder.parent)], arrays["channel"])
    add_matlab_object(folder / name, "antenna", "string")
    assert command("estimate", folder.parent, "--output", tmp_path / "out") == 2
    assert """Save 'bs0' in place of "bs0\"""" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
@pytest.mark.parametrize(
    "setup, status, message",
    [
        (
            radio((1, 1, 1), tx_elements=block(1, 32, 32, spacing=2.0)),
            2,
            "limit for their product is 33,554,432",
        ),
        (radio((1, 1, 1), tx_elements=block(1, 32, 32, spacing=0.5)), 0, "Found 1 paths"),
        (
            radio((1, 4, 4), (1, 16, 16), frequencies=28e9 + 15e3 * np.r_[0:15, 60_000]),
            2,
            "limit for their product is 16,777,216",
        ),
    ],
)
def test_a_large_radio_fits_in_memory_or_is_refused(setup, status, message, folder, tmp_path):
    channel = sound(setup, [[40.0, 0.5, 0.2, -0.7, -0.3]], 40, np.random.default_rng(0))
    np.savez(folder / "a.npz", t=[0.0], channel=channel.values[None], **setup)
    program = "import sys; from pmbm_slam_ros.cli.main import main; sys.exit(main(sys.argv[1:]))"
    words = [sys.executable, "-c", program, "estimate", folder.parent, "--output", tmp_path / "out"]
    limited = ["sh", "-c", 'ulimit -v 2000000; OPENBLAS_NUM_THREADS=1 "$@" --no-plots', "sh", *words]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == status and message in done.stdout + done.stderr


def test_a_long_file_is_streamed(arrays, folder):
    np.savez(folder / "a.npz", **arrays | {"t": np.arange(400), "channel": np.ones((400, 8, 5, 64), complex)})
    tracemalloc.start()
    assert sum(1 for _ in ChannelFolder(folder.parent)) == 400
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (folder / "a.npz").stat().st_size / 10


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"t": [0.1, 0.2]}, "must be the 2 times"),
        ({"t": [0.1, 0.3, 0.2]}, "t[2] does not"),
        ({"channel": np.ones((8, 5, 64, 3), complex)}, "axes in another order"),
        ({"channel": np.full((3, 8, 5, 64), np.nan + 0j)}, "NaN"),
        ({"rx_beams": np.array([{}], object)}, "pickled"),
        ({"station": "a b"}, "`station`"),
        ({"carrier": None}, "lacks `carrier`"),
        ({"channel": None, "cir": np.ones((3, 8, 5, 64), complex)}, "lacks `sample_rate`"),
        ({"first_delay": [0.0, 0.0]}, "one for each `t`"),
    ],
)
def test_a_wrong_file_is_named_with_the_cause(changes, message, arrays, folder, tmp_path, capsys):
    np.savez(
        folder / "a.npz", **{name: value for name, value in (arrays | changes).items() if value is not None}
    )
    assert command("estimate", folder.parent, "--output", tmp_path / "out") == 2
    assert message in capsys.readouterr().err


def test_absurd_cut_and_doubled_files_are_refused(arrays, folder, tmp_path, capsys):
    def refusal():
        assert command("estimate", folder.parent, "--output", tmp_path / "out") == 2
        return capsys.readouterr().err

    np.savez(folder / "a.npz", **arrays)
    whole = (folder / "a.npz").read_bytes()
    (folder / "b.npz").write_bytes(whole)
    assert "same times of one link" in refusal()
    (folder / "b.npz").write_bytes(whole[:9000])
    assert "b.npz cannot be read" in refusal()
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": (10**6,) * 4}
    )
    with zipfile.ZipFile(folder / "b.npz", "w") as archive:
        archive.writestr("channel.npy", header.getvalue())
    assert "too large" in refusal()
    (folder / "b.npz").unlink()
    with h5py.File(folder / "b.h5", "w") as file:
        file.update({name: value for name, value in arrays.items() if name != "channel"})
        file.create_dataset("channel", (3, 10**4, 10**4, 10**4), "c8", chunks=(1, 1, 1, 64))
    assert "too large" in refusal()


def test_one_bad_scan_is_dropped_and_no_other_drive_is_replaced(arrays, folder, tmp_path, capsys):
    arrays["channel"][1, 0, 0, 0] = np.inf
    np.savez(folder / "a.npz", **arrays)
    out = tmp_path / "out"
    for _ in range(2):
        assert command("estimate", folder.parent, "--output", out, "--no-plots") == 0
    assert "dropped 1 of 3 scans, the first at t = 0.2" in capsys.readouterr().err
    (out / "params.yaml").write_text("seed: 1")
    assert command("estimate", folder.parent, "--output", out) == 2
    assert command("estimate", folder.parent, "--output", folder.parent) == 2


@pytest.mark.parametrize("name", ["plain.npz", "old.mat", "new.mat"])
def test_the_hardwares_keys_last_through_a_bag(name, arrays, folder, tmp_path):
    cir, delays = arrays.pop("channel"), np.array([1e-7, 3e-7, -2e-7])
    hardware = {
        "response": np.eye(64)[2] * np.ones((8, 5, 1)),
        "coherent": np.uint8(0),
        "uplink": np.uint8(1),
    }
    del arrays["frequencies"]
    WRITERS[name](folder / name, arrays | hardware | {"cir": cir, "sample_rate": 1e8, "first_delay": delays})
    np.savez(
        folder / "other.npz", t=[1.0], channel=np.ones((1, 8, 12, 64), complex), station="bs8", **radio()
    )
    (folder.parent / "params.yaml").write_text(
        "base_stations: {bs7: {position: [0, 0, 9]}, bs8: {position: [9, 0, 9]}}"
    )
    assert command("convert", folder.parent, tmp_path / "bag") == 0
    assert command("convert", tmp_path / "bag", tmp_path / "again") == 0
    *channels, other = ChannelFolder(tmp_path / "again")
    assert (other.response, other.first_delay, other.coherent, other.uplink) == (None, None, True, False)
    for channel, taps, delay in zip(channels, cir, delays, strict=True):
        offsets = channel.frequencies - 28e9
        kernel = np.exp(-2j * np.pi * np.outer(delay + np.arange(64) / 1e8, offsets))
        assert channel.values == pytest.approx(taps @ kernel, abs=1e-4)
        assert channel.response[3, 1] == pytest.approx(np.exp(-2j * np.pi * offsets * 2e-8), abs=1e-6)
        assert (channel.coherent, channel.uplink) == (False, True)
        assert channel.first_delay == pytest.approx(delay - 2e-8)


def test_a_folder_a_bag_and_their_paths_give_one_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("simulate", "city", "-s", "duration:=0.8", "--channels", "--output", "raw") == 0
    assert command("convert", "raw", "bag") == command("convert", "bag", "again") == 0
    assert command("estimate", "bag", "--output", "paths") == 0
    assert (tmp_path / "paths/spectra.png").stat().st_size > 10_000
    routes = []
    for name in ("raw", "bag", "paths"):
        assert command("run", name, "--output", f"of_{name}", "--no-plots") == 0
        routes.append(np.loadtxt(tmp_path / f"of_{name}/trajectory.tum"))
    assert routes[1] == pytest.approx(routes[0], abs=1e-6) and routes[2] == pytest.approx(routes[0], abs=1e-6)
    assert json.loads((tmp_path / "of_raw/metrics.json").read_text())["position_rmse_m"] < 0.6
    for scan, other in zip(read_drive("again").scans, read_drive("paths").scans, strict=True):
        assert np.array_equal(scan.paths, other.paths, equal_nan=True) and scan.antenna == other.antenna
