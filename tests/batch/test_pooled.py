"""`batch --pool`, on tomograms that are just large enough for three particles."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import starfile
from planted import TEMPLATE, assert_found, poses, render, run

import napari_ttm as ttm
from napari_ttm.batch import local
from napari_ttm.batch.pooled.learnt import load_learnt
from napari_ttm.curation import REJECTED
from napari_ttm.io.session import load_session, save_session
from napari_ttm.matching.pooling.results import without_shared_places

DATA = Path(__file__).parents[1] / "data"
SETTINGS = ttm.Settings(threads=1)


def truth(number):
    return poses([[13, 14, 13], [42, 17, 18], [26, 42, 15]], seed=number)


def tomogram(number):
    planted = render(truth(number), (32, 56, 56)).data
    return 0.4 * np.random.default_rng(number).normal(size=planted.shape) - planted


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Four tomograms, one with the other contrast, two with the other hand; the template."""
    folder = tmp_path_factory.mktemp("data set")
    volumes = {f"t{n}": tomogram(n) for n in range(4)}
    volumes |= {"t6_bright": -tomogram(6), "t7_mirror": tomogram(7)[::-1]}
    for name, values in (volumes | {"t8_mirror": tomogram(8)[::-1]}).items():
        ttm.write_volume(folder / f"{name}.mrc", ttm.Volume(values, 10.0))
    ttm.write_volume(folder / "lump.mrc", TEMPLATE)
    return folder


@pytest.fixture(scope="module")
def matched(data):
    """The first three tomograms, each decided alone, and what the command said."""
    return data / "plain", batch(data, data / "plain", 3).stdout


@pytest.fixture
def folder(matched, tmp_path):
    return shutil.copytree(matched[0], tmp_path / "picks")


@pytest.fixture
def orders(monkeypatch):
    """Those that are run from now on."""
    seen, run_order = [], local.run_order
    monkeypatch.setattr(
        local, "run_order", lambda order, *more: seen.append(order) or run_order(order, *more)
    )
    return seen


def batch(data, output, count, *more):
    paths = sorted(data.glob("t*.mrc"))[:count]
    ended = run(
        "batch", *paths, "--template", data / "lump.mrc", "-o", output, "--threads", 1, *more
    )
    assert ended.exit_code == 0, ended.output
    return ended


def assert_all_found(folder, count):
    for number in range(count):
        assert_found(ttm.read_picks(folder / f"t{number}.csv"), truth(number), degrees=15)


def texts(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_a_matched_folder_is_pooled_as_it_is_and_decisions_survive(
    data, matched, folder, orders
):
    assert "Pooling would help: 3 of 3" in matched[1]
    session = load_session(folder / "t1.ttms")
    (curation := session.curation()).decide(curation.picks[:1], REJECTED)
    tuned = replace(session.selection, max_score=0.99)
    session = replace(session, decisions=curation.decisions, selection=tuned, reviewed=True)
    save_session(folder / "t1.ttms", session)

    said = batch(data, folder, 3, "--pool").stdout
    assert "3 tomograms together" in said and "Pooling would help" not in said and not orders
    assert_all_found(folder, 3)
    assert texts(folder) != texts(matched[0])  # the error rates are the data set's
    batch(data, folder, 3)
    assert texts(folder) == texts(matched[0]) and not orders

    batch(data, folder, 3, "--pool", "--fdr", 0.05)
    assert not orders
    after = load_session(folder / "t1.ttms")
    assert (after.pick_count, after.reviewed, after.result.evidence.pooled) == (2, True, 3)
    assert (after.selection.max_score, after.selection.fdr) == (0.99, 0.05)
    assert len(starfile.read(folder / "merged.star")) == 9


def test_a_folder_alone_is_pooled_by_the_command_and_the_function(folder):
    assert "t2: 2 picks" in run("batch", "--pool", "-o", folder, "--max-picks", 2).stdout
    assert len(starfile.read(folder / "merged.star")) == 6
    (folder / "t2.ttms").write_bytes(b"damaged")
    result = ttm.pool_folder(folder, format="csv")
    assert list(result.picks) == ttm.list_tomograms(folder / "merged.csv") == ["t0", "t1"]
    assert "t2.ttms is damaged" in result.notes[0] and "t2.ttms" in result.report.read_text()
    assert "only limits" in run("batch", "--pool", "-o", folder, "--defocus", 3).stderr
    assert "no sessions" in run("batch", "--pool", "-o", folder.parent).stderr
    assert run("batch", "-o", folder).exit_code == 2


def test_a_folder_of_release_0_2_0_is_pooled_without_matching(data, folder, orders):
    for path in folder.glob("*.ttms"):
        session = load_session(path)
        save_session(path, replace(session, result=replace(session.result, evidence=None)))
        record = json.loads((file := folder / ".done" / f"{path.stem}.json").read_text())
        old = {key: record[key] for key in ("picks", "map", "sessions", "name")}
        file.write_text(json.dumps(old | {"format_version": 2, "recipe": "another"}))
    assert "still holds the earlier picks" in ttm.pool_folder(folder).notes[-1]
    assert batch(data, folder, 3, "--pool").stdout.count("already done") == 3 and not orders
    assert_all_found(folder, 3)


def test_real_sessions_of_earlier_releases_keep_their_work(tmp_path):
    for name in ("release-0.2.0/TS_01.ttms", "session-v1.ttms", "session-v2.ttms"):
        shutil.copy(DATA / name, tmp_path)
    before = {path: load_session(path) for path in tmp_path.iterdir()}
    assert "keep their own thresholds" in ttm.pool_folder(tmp_path).notes[0]
    for path, old in before.items():
        new = load_session(path)
        assert new.selection == old.selection
        np.testing.assert_equal(new.decisions.verdicts, old.decisions.verdicts)
        np.testing.assert_equal(new.result.candidates.scores, old.result.candidates.scores)


def test_a_pooled_session_of_version_3_opens_whole_and_is_pooled_again(tmp_path):
    session = load_session(shutil.copy(DATA / "pooled-v3.ttms", tmp_path))
    evidence, picks = session.result.evidence, session.curated.picks
    assert (evidence.pooled, len(picks), session.result.completeness) == (2, 2, 1)
    assert len(evidence.false_chances) == len(session.result.candidates)
    assert_found(ttm.pool_folder(tmp_path).picks["TS_01"], truth(0), degrees=15)
    again = load_session(tmp_path / "pooled-v3.ttms").curated.picks
    np.testing.assert_array_equal(again.positions, picks.positions)


def test_a_folder_gains_tomograms_and_odd_ones_are_named(data, folder, orders):
    names = ("t0", "t1", "t2", "t6_bright", "t7_mirror", "gone")
    paths = [data / f"{name}.mrc" for name in names]
    result = ttm.match_batch(paths, data / "lump.mrc", folder, SETTINGS, pool=True)
    assert [order.task.stem for order in orders if order.job == "match"] == [*names[3:5]]
    assert_found(result.picks["t6_bright"], truth(6), degrees=15)
    assert_all_found(folder, 3)
    bright, mirror = sorted(note for note in result.notes if note.startswith("Warning"))
    assert "t6_bright: Particles are bright" in bright
    assert "t7_mirror: This tomogram has the other hand" in mirror
    assert list(result.errors) == ["gone"] and "Skipped gone" in result.report.read_text()


def test_a_data_set_of_the_other_hand_is_matched_with_the_mirror_image(data, tmp_path, orders):
    words = [
        "batch",
        *data.glob("*mirror.mrc"),
        "--template",
        data / "lump.mrc",
        "-o",
        tmp_path,
    ]
    for done in (0, 2):
        said = run(*words, "--pool", "--threads", 1).stdout
        assert "template was mirrored" in said and said.count("3 picks (already done)") == done
    assert ttm.read_settings(tmp_path / "t7_mirror.settings.toml").mirror and len(orders) == 4


def test_rounds_hold_each_tomogram_out_resume_and_are_the_same_on_a_cluster(
    data, folder, orders, monkeypatch
):
    from distributed import LocalCluster

    for module in ("matching.pooling.average", "batch.pooled.steps"):
        monkeypatch.setattr(f"napari_ttm.{module}.LEAST_PICKS", 5)
    there = shutil.copytree(folder, folder.with_name("there"))

    def match(output, count=3, **more):
        paths, settings = sorted(data.glob("t*.mrc"))[:count], replace(SETTINGS, rounds=2)
        return ttm.match_batch(paths, data / "lump.mrc", output, settings, pool=True, **more)

    def averaged():
        return {o.task.stem: o.shared["lump"].others.counts.sum() for o in orders}

    def interrupt(stage, _):
        if stage.startswith("Round 2: 2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        match(folder, progress=interrupt)
    orders.clear()
    match(folder)
    assert averaged() == {"t1": 6, "t2": 6}
    assert_all_found(folder, 3)

    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:  # fmt: skip
        match(there, scheduler=cluster.scheduler_address)
    assert texts(there) == texts(folder)

    orders.clear()
    match(folder, 4)
    assert averaged() == {"t3": 9}


def test_two_kinds_do_not_keep_one_place(folder):
    ttm.pool_folder(folder)
    result = load_session(folder / "t0.ttms").result
    weaker = replace(result.evidence, scale=0.9 * result.evidence.scale)
    results = without_shared_places(
        {
            "a": replace(result, aids=("the template b",)),
            "b": replace(result, aids=("the template a",), evidence=weaker),
        }
    )
    assert [len(ttm.select(own)) for own in results.values()] == [3, 0]


def test_version_1_of_what_is_learnt_opens_and_damage_is_made_again(tmp_path):
    (tmp_path / ".done").mkdir()
    file = Path(shutil.copy(DATA / "round-v1.learnt", tmp_path / ".done" / "round-2.learnt"))
    shared = load_learnt(tmp_path, 2, ["key"]).shared_without([0])["lump"]
    assert (shared.calibration.calibration.contrast, shared.others.counts.tolist()) == (
        "dark",
        [6, 5],
    )
    assert load_learnt(tmp_path, 2, ["another"]) is None
    file.write_bytes(file.read_bytes()[:-300])
    assert load_learnt(tmp_path, 2, ["key"]) is None
