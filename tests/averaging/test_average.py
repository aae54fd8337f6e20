from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from planted import PARTICLE, poses, render, row_of, run
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import Settings, Volume
from napari_ttm.io.session import Session, save_session

BOX = len(PARTICLE)


def likeness(volume):
    """Correlation with the planted particle, with voxel n // 2 on voxel n // 2."""
    start = len(volume.data) // 2 - BOX // 2
    middle = volume.data[(slice(start, start + BOX),) * 3]
    return np.corrcoef(middle.ravel(), PARTICLE.ravel())[0, 1]


@pytest.fixture(scope="module")
def row():
    truth, shape = row_of(4, off_voxel=True)
    return render(truth, shape), truth


@pytest.mark.parametrize(("box", "sign"), [(BOX, 1), (28, -1)])
def test_the_average_is_the_bright_particle_in_the_templates_frame(row, box, sign):
    tomogram, truth = row
    result = ttm.average(Volume(sign * tomogram.data + 5, 10.0), truth, box=box)
    assert result.volume.shape == (box,) * 3 and result.volume.voxel_size == 10
    assert min(map(likeness, (result.volume, *result.halves))) > 0.995
    assert result.count == 4 and result.resolution() == pytest.approx(10 * box / (box // 2))
    assert "Without a tilt range" in result.notes[0] and "optimistic" in result.notes[-1]


def test_wedge_weights_help_where_orientations_are_preferred():
    truth, shape = row_of(12)
    leaning = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.45, (12, 3)))
    truth = replace(truth, rotations=leaning * Rotation.from_rotvec([1.0, 0.5, 0]))
    wedge = Settings(tilt_range=(-20, 60))
    tomogram = render(truth, shape, noise=0.05, settings=wedge)
    weighted, plain, reversed_tilts, other_axis = (
        likeness(ttm.average(tomogram, truth, settings, box=28).volume)
        for settings in (
            wedge,
            Settings(),
            Settings(tilt_range=(-60, 20)),
            replace(wedge, tilt_axis="x"),
        )
    )
    assert weighted > plain + 0.04 and plain > max(reversed_tilts, other_axis)

    # Turned by 90° about z, so that x becomes y, the same tomogram was tilted about x.
    quarter = Rotation.from_euler("z", 90, degrees=True)
    turned = Volume(tomogram.data.transpose(0, 2, 1)[:, :, ::-1], 10.0)
    moved = replace(
        truth,
        positions=quarter.apply(truth.positions) + np.array([shape[1] - 1, 0, 0]),
        rotations=quarter * truth.rotations,
    )
    about_x = ttm.average(turned, moved, replace(wedge, tilt_axis="x"), box=28)
    assert likeness(about_x.volume) == pytest.approx(weighted, abs=0.002)


def test_the_fsc_ends_where_the_signal_does():
    truth, shape = row_of(12)
    clean = render(truth, shape).data
    noise = np.random.default_rng(0).normal(0, 0.1, shape)
    spectrum = np.fft.fftn(clean)
    spectrum[np.sqrt(sum(k**2 for k in np.ix_(*map(np.fft.fftfreq, shape)))) > 0.2] = 0
    cut_at_50 = Volume(np.fft.ifftn(spectrum).real + noise, 10.0)
    assert 40 < ttm.average(cut_at_50, truth, box=28).resolution() < 52
    assert (ttm.average(Volume(noise, 10.0), truth, box=28).resolution() or np.inf) > 100


def test_the_sign_of_an_uncorrected_ctf_is_undone():
    truth, shape = row_of(4)
    optics = Settings(defocus=12, amplitude_contrast=0.3, phase_flipped=False)
    tomogram = render(truth, shape, settings=optics)
    told, untold = (ttm.average(tomogram, truth, s, box=28) for s in (optics, None))
    assert likeness(told.volume) > likeness(untold.volume) + 0.05


def test_particles_at_the_faces_count_where_they_have_data():
    truth = poses([[15 + 30 * i, 15, 15 if i < 2 else 1] for i in range(8)])
    tomogram = render(truth, (30, 30, 240))
    tomogram.data[15, 15, 15] = np.nan
    listed = replace(truth, positions=np.vstack([truth.positions[:7], [[225, 15, -40]]]))
    result = ttm.average(tomogram, listed, box=BOX)
    assert result.count == 7 and "Left out 1 " in result.notes[-2]
    assert likeness(result.volume) > 0.98


def test_tomograms_of_any_scale_and_contrast_add_up(row):
    tomogram, truth = row
    other = Volume(-1e6 * tomogram.data, 10.0)
    finer = replace(truth[3:], positions=2 * truth.positions[3:], voxel_size=5.0)
    result = ttm.average([tomogram, other, other], [truth[:3], finer, truth[:0]], box=BOX)
    whole = ttm.average(tomogram, truth, box=BOX)
    np.testing.assert_allclose(result.volume.data, whole.volume.data, atol=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda picks: picks[:0], "too few"),
        (lambda picks: picks[:1], "only one"),
        (lambda picks: replace(picks, set_aside="gold"), "too few"),
        (lambda picks: replace(picks, oriented=False), "no angles"),
        (lambda picks: replace(picks, kinds=["a", "a", "b", "b"]), "one of a, b"),
        (lambda picks: replace(picks, tomogram_shape=(60, 60, 240)), "shape"),
        (lambda picks: replace(picks, positions=picks.positions * 4), "outside"),
    ],
)
def test_unusable_picks_are_refused(row, change, words):
    with pytest.raises(ttm.InputError, match=words):
        ttm.average(row[0], change(row[1]), box=16)


def test_the_command_writes_maps_and_a_plot(files, scene, tmp_path):
    tomogram, _, truth = files
    ttm.write_settings(truth.with_suffix(".settings.toml"), scene.settings)
    said = run("average", tomogram, truth, "-o", tmp_path / "mean.mrc").output
    assert "8 picks" in said and "Å at FSC 0.5" in said and "optimistic" in said
    assert "Without a tilt range" not in said and "Warning" not in said
    maps = [ttm.read_volume(tmp_path / f"mean{end}.mrc") for end in ("", "_half1", "_half2")]
    assert maps[0].shape == (48, 48, 48)
    assert likeness(Volume(ndimage.gaussian_filter(maps[0].data, 0.7))) > 0.85
    assert not np.allclose(maps[1].data, maps[2].data, atol=0.1)
    with Image.open(tmp_path / "mean_fsc.png") as picture:
        assert picture.size == (800, 560)
    assert "is an input" in run("average", tomogram, truth, "-o", tomogram).output
    assert "name its picks" in run("average", tomogram, "-o", tmp_path / "a.mrc").output
    renamed = tomogram.rename(tmp_path / "other.mrc")
    assert "not of other" in run("average", renamed, truth, "-o", tmp_path / "a.mrc").output


def test_a_batch_is_averaged_by_kind(files, scene, result, tmp_path):
    template = ttm.load_template(scene.template, 10)
    for name, kind in (("a", "lump"), ("b", "lump"), ("c", "other")):
        session = Session(result, template, result.settings, files[0], f"{kind}.mrc")
        session = replace(session, tomogram_fingerprint="stale" if name == "c" else "")
        save_session(tmp_path / f"{name}.ttms", session)
    command = ("average", tmp_path, "-o", tmp_path / "mean.mrc")
    assert "one of lump, other (--kind)" in run(*command).output
    assert "has changed since" in run(*command, "--kind", "other").output
    assert f"of {2 * len(ttm.select(result))} picks" in run(*command, "--kind", "lump").output
    mean = ttm.read_volume(tmp_path / "mean.mrc")
    assert likeness(Volume(ndimage.gaussian_filter(mean.data, 0.7))) > 0.85


def test_a_session_on_half_tomograms_averages_their_sum(scene, result, tmp_path):
    noise = np.random.default_rng(0).normal(0, 10, scene.tomogram.shape)
    for number, sign in ((1, 1), (2, -1)):
        half = Volume(scene.tomogram.data + sign * noise, 10.0)
        ttm.write_volume(tmp_path / f"rec_half{number}.mrc", half)
    template = ttm.load_template(scene.template, 10)
    session = Session(result, template, result.settings, tmp_path / "rec_half1.mrc")
    save_session(tmp_path / "rec.ttms", session)
    run("average", tmp_path / "rec.ttms", "-o", tmp_path / "mean.mrc")
    assert likeness(ttm.read_volume(tmp_path / "mean.mrc")) > 0.5
