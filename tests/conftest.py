import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings as hypothesis_settings

import napari_ttm as ttm
from napari_ttm.cli.demo import why_no_window
from napari_ttm.simulate import small_scene

os.environ["NAPARI_CONFIG"] = ""  # leave the developer's own napari settings alone
ROOT = Path(__file__).resolve().parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"

hypothesis_settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None
)
hypothesis_settings.load_profile("quick")

# pytest-qt crashes pytest at start-up where Qt's libraries are missing.
try:
    import qtpy.QtWidgets  # noqa: F401

    pytest_plugins = ["pytestqt.plugin"]
except ImportError:
    pass


def missing_packages():
    wanted = (ROOT / ".ci" / "system-packages.txt").read_text().split()
    if not shutil.which("dpkg-query"):
        return wanted
    query = ["dpkg-query", "-W", "-f", "${Provides} ${Package} ${db:Status-Status}\n"]
    lines = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    present = {
        word.strip(",")
        for line in lines
        if line.endswith(" installed")
        for word in line.split()
    }
    return [name for name in wanted if name not in present]


def pytest_collection_modifyitems(items):
    needy = [item for item in items if item.get_closest_marker("display")]
    if needy and (obstacle := why_no_window()):
        reason = (
            f"{obstacle}; missing system packages: {' '.join(missing_packages()) or 'none'}"
        )
        if os.environ.get("NAPARI_TTM_REQUIRE_DISPLAY"):
            raise pytest.UsageError(reason)
        for item in needy:
            item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the reference data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def scene():
    return small_scene()


@pytest.fixture(scope="session")
def result(scene):
    return ttm.match(scene.tomogram, scene.template, scene.settings)


@pytest.fixture
def files(scene, tmp_path):
    """The small scene on disk, under names with spaces and accents."""
    folder = tmp_path / "données brutes"
    folder.mkdir()
    ttm.write_volume(folder / "tomo é.mrc", scene.tomogram)
    ttm.write_volume(folder / "template.mrc", scene.template)
    ttm.write_picks(folder / "truth.csv", replace(scene.truth, tomogram_name="tomo é"))
    return folder / "tomo é.mrc", folder / "template.mrc", folder / "truth.csv"
