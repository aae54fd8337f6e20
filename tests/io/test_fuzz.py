"""Whatever is done to a file, our parsers give a result or an InputError, and soon.

FUZZ_ROUNDS sets how many damaged copies of each file are tried.
"""

import gzip
import io
import json
import os
import random
import re
import signal
import tracemalloc
import zipfile
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from planted import poses
from projects import aretomo_series, relion_project, warp_series

import napari_ttm as ttm
from napari_ttm import InputError
from napari_ttm.batch.records import read_record
from napari_ttm.io.picks import PICK_FORMATS, read_all_picks
from napari_ttm.io.projects import read_project
from napari_ttm.io.projects.imaging import open_tomogram
from napari_ttm.io.session import load_session, read_summary
from napari_ttm.io.template_file import read_template_file

pytestmark = pytest.mark.filterwarnings("ignore")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 40))
DATA = Path(__file__).parents[1] / "data"
TINY = np.arange(4 * 5 * 6, dtype="f4").reshape(4, 5, 6)
WORDS = [
    *b'0 -1 1e14 1e400 nan inf 1,5 " \' # _x loop_ data_ ; , [ { < null true [] {} ""'.split(),
    *(b"", b"\n", b"\0", b"\xff", b"\x83\x65", b"9" * 5000, b"[" * 5000),
]
NUMBERS = [0, -1, 1, 2, 2**31 - 1, -(2**31), 2**16, 0x7FC00000, 0x7F800000]
VALUES = [None, -1, 0, 1e300, 10**400, float("nan"), "", "x", [], {}, [[]], [1, 2, 3], True]


def damaged_text(data, rng):
    parts = re.split(rb'([\s,;=<>"]+)', data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        start = rng.randrange(len(parts) + 1)
        some = parts[rng.randrange(len(parts) + 1) :][: rng.randrange(30)]
        parts[start : start + rng.choice([0, 1, 1, 1, 9, 9999])] = (
            [rng.choice(WORDS)] if rng.random() < 0.8 else some
        )
    return b"".join(parts)


def damaged_header(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = 4 * rng.randrange(rng.choice([5, 24, 56, len(data) // 4]))
        number = rng.choice([*NUMBERS, rng.getrandbits(31)])
        data[at : at + 4] = number.to_bytes(4, rng.choice(["little", "big"]), signed=True)
    return bytes(data if rng.random() < 0.9 else data[: rng.randrange(len(data))])


def damaged_json(data, rng):
    holder = root = [json.loads(data)]
    key = 0
    while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.95:
        holder = holder[key]
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if isinstance(holder, dict) and "values" in holder and rng.random() < 0.9:
            key = "values"
    holder[key] = rng.choice(VALUES)
    return json.dumps(root[0]).encode()


def damaged_archive(data, rng):
    """Its checksums stay right, so that the damage gets past them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name, choice = rng.choice(list(members)), rng.random()
    if choice < 0.1:
        return damaged_header(data[::-1], rng)[::-1]  # the directory is at the end
    if choice < 0.6 or name == "manifest.json":
        members["manifest.json"] = damaged_json(members["manifest.json"], rng)
    elif choice < 0.8:
        members[name] = damaged_text(members[name][:128], rng) + members[name][128:]
    else:
        array = np.load(io.BytesIO(members[name]))
        other = [array.ravel()[:1], array[None], array[:0], np.array(["x"]), np.array(np.nan)]
        np.save(stream := io.BytesIO(), rng.choice([*other, np.full(array.shape, np.nan)]))
        members[name] = stream.getvalue()
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@contextmanager
def bounded():
    """Stop a parser that hangs, and fail one that believes the sizes in a small file."""

    def stop(*_):
        pytest.fail("the parser does not end")

    if can_stop := hasattr(signal, "SIGPROF"):  # Windows has none
        signal.signal(signal.SIGPROF, stop)
        signal.setitimer(signal.ITIMER_PROF, 10 + ROUNDS / 10)
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
        if can_stop:
            signal.setitimer(signal.ITIMER_PROF, 0)


def fuzz(path, damage, read):
    whole = path.read_bytes()
    read()
    with bounded():
        for seed in range(ROUNDS):
            path.write_bytes(damage(whole, random.Random(seed)))
            try:
                with suppress(InputError):
                    read()
            except Exception as error:
                error.add_note(f"from {path.name}, with seed {seed}")
                raise
    path.write_bytes(whole)


@pytest.mark.parametrize("format", PICK_FORMATS)
def test_picks(tmp_path, format):
    path = tmp_path / f"p{PICK_FORMATS[format].suffixes[0]}"
    picks = replace(poses([[1, 2, 3], [40, 50, 20]]), tomogram_shape=(30, 60, 50))
    kinds = "" if format == "copick" else ["a", "b"]
    ttm.write_picks(
        path, replace(picks, tomogram_name="TS_7", kinds=kinds), format, tilt_pixel_size=2
    )
    units = "voxels" if format in ("stopgap", "motl", "xyz") else None

    def read():
        for each in read_all_picks(
            path, voxel_size=10, tomogram_shape=(30, 60, 50), units=units
        ):
            assert np.isfinite(each.positions).all()
        ttm.list_tomograms(path)

    fuzz(path, damaged_header if format in ("motl", "imod") else damaged_text, read)
    if format == "csv":
        fuzz(path, damaged_text, lambda: ttm.read_picks(path))
    if format == "dynamo":
        fuzz(tmp_path / "p.tbl.names.csv", damaged_text, read)


@pytest.mark.parametrize("name", ["a.mrc", "a.em", "a.mrc.gz"])
def test_volume_headers(tmp_path, name):
    path = tmp_path / name
    ttm.write_volume(plain := tmp_path / name.removesuffix(".gz"), ttm.Volume(TINY, 10))
    if path != plain:
        path.write_bytes(gzip.compress(plain.read_bytes()))

    def damage(data, rng):
        if path == plain or rng.random() < 0.2:
            return damaged_header(data.ljust(256), rng)
        return gzip.compress(damaged_header(plain.read_bytes(), rng))

    def read():
        assert np.asarray(ttm.read_volume(path).data[:, :, :]).nbytes <= 1024 + TINY.nbytes

    fuzz(path, damage, read)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.tlt", "-60\n0\n57.5\n"),
        ("a.csv", "ImageNumber,TiltAngle\n1,0\n2,60\n3,-51.5\n"),
        (
            "a.mdoc",
            "Voltage = 300\n[ZValue = 0]\nTiltAngle = -60\n[ZValue = 1]\nTiltAngle = 60\n",
        ),
        ("a.tomostar", "data_\nloop_\n_wrpAngleTilt #1\n_wrpDose #2\n51.5 1\n-60 2\n"),
    ],
)
def test_tilt_files(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    fuzz(path, damaged_text, lambda: ttm.read_tilt_range(path))


@pytest.mark.parametrize(
    "name",
    [
        "relion/Tomograms/job006/tomograms.star",
        "relion/Tomograms/job006/tilt_series/TS_1.star",
        "warp/TS_1.xml",
        "aretomo/TS_1.aln",
        "aretomo/TS_1_CTF.txt",
        "aretomo/AreTomo3_Session.json",
    ],
)
def test_projects(tmp_path, name):
    project = tmp_path / name.partition("/")[0]
    if project.name == "relion":
        project = relion_project(project, {"TS_1": TINY})
    else:
        (warp_series if project.name == "warp" else aretomo_series)(project, "TS_1", TINY)

    def read():
        for found in read_project(project).tomograms:
            open_tomogram(found, ttm.Settings(), {})

    fuzz(tmp_path / name, damaged_json if name.endswith("json") else damaged_text, read)


@pytest.mark.parametrize(
    "name", ["template-v1.ttm", "session-v3.ttms", "settings-v1.toml", "batch-record-v3.json"]
)
def test_our_own_files(tmp_path, name):
    (path := tmp_path / ".done" / name).parent.mkdir()
    path.write_bytes((DATA / name).read_bytes())

    def session():
        assert read_summary(path).picks >= 0 and len(load_session(path).curation().picks) >= 0

    def record():
        if (found := read_record(tmp_path, path.stem)) and found.geometry:
            found.geometry.to_angstroms(np.ones((1, 3)), "corner")
            assert all(isinstance(name, str) for name in (*found.sessions, *found.objects))

    damage, read = {
        ".ttm": (damaged_archive, lambda: read_template_file(path)),
        ".ttms": (damaged_archive, session),
        ".toml": (damaged_text, lambda: ttm.read_settings(path)),
        ".json": (damaged_json, record),
    }[path.suffix]
    fuzz(path, damage, read)


@pytest.mark.parametrize(
    ("name", "start", "repeated", "end"),
    [
        ("a.star", "data_\nloop_\n_rlnCoordinateX\n", '"a ', ""),
        ("a.csv", "x,y,z\n1,2,", "111", "x"),
        ("a.csv", "x,y,z,tomogram\n1,2,3,a", "_rec", "x"),
        ("a.txt", "", "pos", "\n1 2 3"),
        ("a.tlt", "-60\n60", "\n  ", "x"),
    ],
)
def test_patterns_do_not_backtrack(tmp_path, name, start, repeated, end):
    """One that did would take minutes here."""
    lines = (repeated * 16_000 + end + "\n") * (30 if name == "a.star" else 1)
    (path := tmp_path / name).write_text(start + lines)
    with bounded(), suppress(InputError):
        if name == "a.tlt":
            ttm.read_tilt_range(path)
        ttm.write_picks(tmp_path / "b.star", ttm.read_picks(path, units="voxels"), "relion3")


def test_a_long_table_takes_memory_in_proportion_to_its_picks(tmp_path):
    count = 30_000
    (path := tmp_path / "long.csv").write_text("x,y,z\n" + "12,34,56\n" * count)
    tracemalloc.start()
    picks = ttm.read_picks(path)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(picks) == count and peak < 3 * held
