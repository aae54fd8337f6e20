"""Which of a project's tomograms a batch takes, and what it calls them and their picks."""

import json
import re
import shutil
from pathlib import Path

import copick
import numpy as np
import pytest
from planted import run
from projects import aretomo_series, warp_series, write_tomogram

from napari_ttm import InputError, Settings
from napari_ttm.batch.plan import list_inputs, plan_tasks
from napari_ttm.io.copick_objects import CopickObject, choose_objects
from napari_ttm.io.names import ExportName
from napari_ttm.io.projects import Metadata, Project, read_project
from napari_ttm.io.projects.imaging import open_tomogram

DATA = np.zeros((6, 8, 10), "f4")


def opened(project, voxel_size):
    (found,) = read_project(project, voxel_size).tomograms
    given = {"voxel_size": "--voxel-size"} if voxel_size else {}
    return open_tomogram(found, Settings(voxel_size=voxel_size), given)


def copick_project(root, size=10.08):
    objects = [{"name": n, "is_particle": True, "label": len(n)} for n in ("groel", "ribosome")]
    content = {"config_type": "filesystem", "name": "p", "pickable_objects": objects}
    content |= {"overlay_root": "local://data", "overlay_fs_args": {"auto_mkdir": True}}
    (config := root / "configs" / "copick.json").parent.mkdir()
    config.write_text(json.dumps(content))
    spacing = copick.from_file(str(config)).new_run("TS_1").new_voxel_spacing(size)
    spacing.new_tomogram("wbp").from_numpy(DATA, levels=1)
    return config


def test_the_voxel_size_chooses_among_aretomos_binnings(tmp_path):
    options = {"AtBin": [2, 4.03, 8], "CorrCTF": [1, 15], "Wbp": 1, "ReconRange": [-30, 30]}
    aretomo_series(tmp_path, "TS_01", DATA, **options)
    for tag in ("_2ND", "_3RD"):
        write_tomogram(tmp_path / f"TS_01{tag}_Vol.mrc", DATA, None)
    for wanted, name, size, flipped, tilts in [
        (None, "TS_01_Vol", 5, True, (-48, 60)),
        (10, "TS_01_2ND_Vol", 10.075, False, (-48, 60)),
        (20, "TS_01_3RD_Vol", 20, False, (-30, 30)),  # the only one by SART
    ]:
        each = opened(tmp_path, wanted)
        assert (each.volume.name, each.voxel_size) == (name, pytest.approx(size))
        assert (each.settings.phase_flipped, each.settings.tilt_range) == (flipped, tilts)
    with pytest.raises(InputError, match=r"at 5, 10.075, 20 Å"):
        opened(tmp_path, 7)


def test_a_lone_reconstruction_is_not_relabelled(tmp_path):
    warp_series(tmp_path, "TS_1", DATA, size=9.86)
    assert opened(tmp_path, 10).voxel_size == 9.86
    with pytest.raises(InputError, match=r"is at 9.86 Å"):
        opened(tmp_path, 5)


def test_copicks_relative_roots_voxel_size_and_objects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = copick_project(tmp_path)
    (tmp_path / "data/ExperimentRuns/TS_1/VoxelSpacing10.080/._wbp.zarr").write_bytes(b"\0\5")
    assert opened(config, 10).voxel_size == 10.08
    shutil.move("data", config.parent)
    assert opened(config, 10).voxel_size == 10.08
    refused = run("batch", config, "--template", "emd_3883.mrc", "-o", "out")
    assert refused.exit_code == 1
    assert "no object emd_3883; choose one of groel, ribosome (--object)" in refused.stderr
    Path("p.csv").write_text("x,y,z,voxel_size,tomogram,kind\n1,2,3,10.08,TS_1,emd_3883\n")
    run("convert", "p.csv", "configs/data", "--format", "copick", "--object", "Ribosome")
    (picks,) = Path("configs/data/ExperimentRuns/TS_1/Picks").iterdir()
    assert picks.name == "napari-ttm_0_ribosome.json"
    assert json.loads(picks.read_text())["pickable_object_name"] == "ribosome"


def test_objects_are_known_by_their_codes_or_by_being_alone():
    known = [CopickObject("membrane", False), CopickObject("ribosome", True, ("EMD-3883",))]
    assert choose_objects(["average"], [], known) == {"average": "ribosome"}
    known.append(CopickObject("groel"))
    chosen = choose_objects(["emd_3883", "1mnf"], ["1mnf=groel"], known)
    assert chosen == {"emd_3883": "ribosome", "1mnf": "groel"}
    with pytest.raises(InputError, match="KIND=OBJECT"):
        choose_objects(["emd_3883", "1mnf"], ["groel"], known)


def test_names_are_relions_and_macos_files_are_passed_over(tmp_path):
    for name in ("TS_01.mrc", "grid.1", "grid.2"):
        aretomo_series(tmp_path, name, DATA)
    warp_series(tmp_path / "warp", "TS_9", DATA)
    for junk in ("._TS_01.mrc_Vol.mrc", "warp/reconstruction/._TS_9_10.00Apx.mrc", "._a.mrc"):
        (tmp_path / junk).write_bytes(b"\0\5\26\7")
    paths = [tmp_path, tmp_path / "warp", tmp_path / "._a.mrc"]
    found, projects = list_inputs(paths, None, None, True)
    assert [each.name for each in found] == ["TS_01", "grid.1", "grid.2", "TS_9"]
    assert found[0].values["defocus"] == 3
    (tmp_path / "TS_01.mrc.ttms").touch()  # as 0.2.0 named it
    first = plan_tasks(found, projects, tmp_path, None, settings=Settings())[0]
    assert (first.stem, first.name) == ("TS_01.mrc", "TS_01")


def test_result_files_have_names_that_windows_and_macos_take(tmp_path):
    names = [
        "a:b",
        "a?b",
        'q"<>|*',
        "con",
        "AUX.1",
        "end.",
        "\u00e9",
        "e\u0301",
        "x" * 300,
        "..",
    ]
    found = [Metadata(tmp_path / f"{i}.mrc", ExportName(name)) for i, name in enumerate(names)]
    tasks = plan_tasks(found, [Project("", "", found)], tmp_path, None, settings=Settings())
    assert [task.name for task in tasks] == names
    stems = [task.stem for task in tasks]
    assert len({stem.replace("e\u0301", "\u00e9").lower() for stem in stems}) == len(names)
    for stem in stems:
        assert not re.search(r'[<>:"/\\|?*]|[. ]$|^\.|^(con|aux)(\.|$)', stem, re.I)
        assert len(stem) < 200
