"""One table of paths as people and spreadsheets save it: the clean result, or a message."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io import table
from pmbm_slam_ros.io.paths_table import read_scans
from pmbm_slam_ros.io.stamps import format_stamp, parse_stamp

HEADER = "t,toa,doa_az,dod_el\n"
ROWS = "0.5,1e-07,-0.25,1.125\n0.5,2e-07,0.75,\n1.5,,,\n2.5,3e-07,1.5,0.5\n"
CLEAN = HEADER + ROWS
NAN = np.nan
MEANT = [
    (500_000_000, [[1e-7, -0.25, NAN, NAN, 1.125], [2e-7, 0.75, NAN, NAN, NAN]]),
    (1_500_000_000, []),
    (2_500_000_000, [[3e-7, 1.5, NAN, NAN, 0.5]]),
]


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "cp1252", "mac-roman")
SAME = {
    **{encoding: ("Fahrt über 5 km\n" + CLEAN).encode(encoding) for encoding in ENCODINGS},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas in one column": CLEAN.replace(",", ";").replace(".5;", ",5;", 3).replace("2.5;", "2,5;"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'),
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "savetxt": "# t toa doa_az dod_el\n 0.5  1e-7 -.25 1.125\n0.5 2e-7 .75 nan\n1.5\n2.5 3E-7 +1.5 .5",
    "letter case": " T ,ToA,DOA Az,dod-EL\n" + ROWS,
    "other names": "timestamp,delay,aoa_azimuth,dod_elevation\n" + ROWS,
    "titles": "Drive 7, t in s\ntime,12:00\nt,toa\n,,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n# note\n"),
    "only t": CLEAN.replace("1.5,,,", "1.5"),
    "words for nothing": CLEAN.replace("1.5,,,", "1.5,NaN,NA,#N/A"),
    "unnamed columns": each_line(lambda line: f",{line},,"),
    "index column": "," + HEADER + each_line(lambda line: "7," + line, ROWS),
    "extra columns": "toa_true,note," + HEADER + each_line(lambda line: '1,"a, b.\nc",' + line, ROWS),
    "reordered columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "unsorted": HEADER + "".join(ROWS.splitlines(keepends=True)[row] for row in (3, 0, 2, 1)),
    "joined files": CLEAN.replace("1.5,,,", HEADER + "1.5,,,"),
    "logged twice": CLEAN + ROWS,
    "a clock beside t": "time," + HEADER + each_line(lambda line: "12:00," + line, ROWS),
    "minus sign": CLEAN.replace("-0.25", "\u22120.25"),
    "text cells": CLEAN.replace("0.75", "'0.75").replace("1.125", '="1.125"'),
    "row of units": HEADER + "s,s,rad,rad\n" + ROWS,
    "row of other units": "t;toa_ns;doa_az;dod_el\n[ms];ns;(mrad);-\n500;100;-250;1.125\n500;200;750;\n1500\n"
    "2500;300;1500;.5",
    "units": "t_ms,toa_ns,doa_az (mrad),dod_el_rad\n500,100,-250,1.125\n500,200,750,\n1500\n2500,300,1500,.5",
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "paths.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scans(tmp_path / "paths.csv")

    return read


@pytest.mark.parametrize("name", SAME)
def test_the_result_is_the_clean_one(read, name):
    for scan, (stamp_ns, paths) in zip(read(SAME[name]), MEANT, strict=True):
        assert scan.stamp_ns == stamp_ns
        np.testing.assert_allclose(scan.paths, np.reshape(paths, (-1, 5)), rtol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("range_m,range_std_m,doa_az_deg,doa_az_std_deg", "299.792458,2.99792458,90,1.8"),
        ("TOA (µs),toa_ns_std,DOA az [°],doa_az_std (°)", "1,10,90,1.8"),
    ],
)
def test_units_are_taken_from_the_names(read, headings, cells, encoding):
    (scan,) = read(f"t,{headings}\n0,{cells}".encode(encoding))
    np.testing.assert_allclose(scan.paths[0, :2], [1e-6, np.pi / 2])
    np.testing.assert_allclose(scan.covariances[0].diagonal()[:2], [1e-16, (np.pi / 100) ** 2])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("t", "1800000000.123456789"),
        ("t", "1800000000123456789"),
        ("t", "1.800000000123456789e9"),
        ("t_us", "1800000000123456.789"),
        ("t", "2027-01-15T08:00:00.123456789Z"),
        ("t", "2027-01-15 08:00:00,123456789"),
        ("t", "2027-01-15T02:30:00.123456789-05:30"),
    ],
)
def test_stamps_keep_their_nanoseconds(read, heading, cell):
    assert read(f"{heading};toa\n{cell};1e-7")[0].stamp_ns == 1_800_000_000_123_456_789


@pytest.mark.parametrize("text", ["t,doa_az\n0,0.5", "t,toa,doa_az\n0,,0.5"])
def test_a_path_needs_no_delay(read, text):
    np.testing.assert_array_equal(read(text)[0].paths, [[NAN, 0.5, NAN, NAN, NAN]])


@given(st.integers(-8 * 10**18, 8 * 10**18))
def test_a_written_stamp_reads_back(stamp_ns):
    assert parse_stamp(format_stamp(stamp_ns)) == stamp_ns


REFUSED = [
    ("", "The file is empty"),
    (HEADER, "no rows"),
    (ROWS, "no header that names columns such as t, toa"),
    ("t,power_db\n0,1", "the column 'toa' is missing"),
    ("t,tof,doa_az\n0,1e-7,1", "the column 'toa' is missing. If the radio gives only angles, remove"),
    ("t,toa,doa_ax\n0,1,2", "Did you mean 'doa_az'"),
    ("t,toa,doa_az_grad\n0,1,2", "no unit that is known for doa_az"),
    ("t,TOA (\ufffds)\n0,1", "no unit that is known for toa"),
    ("t,toa,toa_ns\n0,1,2", "both give toa"),
    ("t,toa,doa_az_deg,doa_az_std\n0,1,2,3", "unit of 'doa_az_std' is unclear"),
    ("t,toa_ns,doa_az,cov_toa_doa_az\n0,1,2,3", "unit of 'cov_toa_doa_az' is unclear"),
    (HEADER + "0,5,1e-7,0,25,1,125", "line 2: 7 cells under 4 headings. Decimal commas"),
    (CLEAN + "3.5,1e-0", "line 6: 2 cells under 4 headings"),
    (CLEAN + "Total,,,", "line 6, column 't': 'Total' is not a time"),
    (CLEAN + ",1e-7,0,0", "line 6, column 't': '' is not a time"),
    (CLEAN.replace("0.75", "0.7S"), "line 3, column 'doa_az': '0.7S' is not a number"),
    (CLEAN.replace("0.75", "0_75"), "is not a number"),
    ('t,toa,note\n0,1,"a\n1,2,b\n2,3,c\n', "line 2: a quote is opened"),
    (CLEAN + "\0" * 99, "line 6: zero bytes"),
    ("t;range_m\n0,5;1.234", "'.' may mark decimals or thousands"),
    ("t;range_m\n0;1,234\n1;12.5", "has a comma, but the column has points too"),
    ("t;range_m\n0;1.234,5", "no grouping"),
    (CLEAN.replace("2.5", "#DIV/0!"), "line 5, column 't'"),
    ("t;range_m\n1;1,234", "may mark decimals or thousands"),
    ("t,toa\n01/02/2027 08:00:00,1", "ISO 8601"),
    ("t,toa\n1800000000123,1", "Name the unit"),
    ("t,toa\n1.8E+18,1", "lost its last digits"),
    ("t,toa\n0,1\n500000000,1", "span 5,787 days"),
    ("t_ns,toa\n" + "".join(f"{second},1\n" for second in range(20)), "the limit is 20,000"),
    ("t,toa,station\n0,1,=1+1", "line 2, column 'station': '=1\\+1' is not an id"),
    (CLEAN + "0" * 70_000, "line 6: longer than"),
    (b"PK\x03\x04\x14\0", "workbook"),
    (CLEAN.encode("utf-16-le"), "Save it as UTF-8"),
    (CLEAN.encode("utf-16")[:-1], "damaged"),
    ("t,toa\n2027-01-15 08:00,1", "ISO 8601 form"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES"])
def test_a_table_beyond_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(table, limit, 4)
    with pytest.raises(InputError, match="more than 4 rows|the limit is 4"):
        read(CLEAN)


def test_columns_that_are_passed_over_are_named(read, caplog):
    read("t,toa,phase\n0,1e-7,3")
    assert "'phase'" in caplog.text


def test_bad_values_are_left_for_the_estimator_to_count(read):
    (scan,) = read("t,toa,doa_az,toa_std\n0,,1,\n0,1e-7,inf,-2")
    np.testing.assert_equal(scan.paths[:, :2], [[NAN, 1], [1e-7, np.inf]])
    assert scan.covariances[1, 0, 0] == -4


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 3), st.binary(max_size=3)), max_size=4))
def test_a_spoilt_table_reads_or_is_refused_in_one_line(read, edits):
    content = bytearray(CLEAN.encode())
    for start, length, replacement in edits:
        content[start : start + length] = replacement
    try:
        stamps = [scan.stamp_ns for scan in read(bytes(content))]
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert stamps == sorted(set(stamps))
