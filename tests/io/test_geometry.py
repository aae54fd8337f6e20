"""Picks land where each program looks for them, by that program's own formulas.

The sizes do not divide evenly. The tomograms are headers on sparse files.
"""

import json
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
from planted import poses, run
from projects import aretomo_series, relion_project, warp_series

import napari_ttm as ttm
from napari_ttm import InputWarning
from napari_ttm.io.projects import find_metadata, read_project

TINY = np.zeros((2, 2, 2), "f4")
PLAIN = [f"rlnCoordinate{axis}" for axis in "XYZ"]
CENTRED = [f"rlnCenteredCoordinate{axis}Angst" for axis in "XYZ"]
COMMAND = "`which relion_tomo_reconstruct_tomogram_mpi` --t a.star --w 1 {} --j 8\n"


def blank_tomogram(path, size, voxel_size):
    """Returns picks at the centre and in the far corner of a tomogram of `size` xyz voxels."""
    shape = tuple(int(n) for n in size[::-1])
    with mrcfile.new_mmap(path, shape, mrc_mode=0, overwrite=True) as file:
        file.voxel_size = voxel_size
    picks = poses([np.divide(size, 2), np.subtract(size, 1.25)])
    return replace(picks, voxel_size=voxel_size, tomogram_shape=shape, tomogram_name="")


def exported(folder, picks, tomogram, format, labels):
    """What the command writes, which must also come back as the same picks."""
    ttm.write_picks(folder / "p.csv", picks)
    words = folder / "p.csv", folder / "p.star", "--tomogram", tomogram, "--format", format
    ended = run("convert", *words)
    assert ended.exit_code == 0 and not ended.stderr, ended.output
    back = ttm.read_picks(folder / "p.star", tomogram=tomogram)
    np.testing.assert_allclose(back.positions, picks.positions, atol=0.01)
    ttm.write_picks(folder / "api.star", picks, format, tomogram=tomogram)
    values = starfile.read(folder / "p.star")[labels].to_numpy()
    np.testing.assert_allclose(starfile.read(folder / "api.star")[labels], values, atol=0.01)
    return values


def relion_job(root, size, pixel, binning, note):
    star = relion_project(root, {"TS_01": TINY})
    table = starfile.read(star)
    table[[f"rlnTomoSize{axis}" for axis in "XYZ"]] = size
    table[["rlnTomoTiltSeriesPixelSize", "rlnTomoTomogramBinning"]] = pixel, binning
    starfile.write({"global": table}, star)
    (star.parent / "note.txt").write_text(note)
    return star.parent / "tomograms" / "rec_TS_01.mrc"


@pytest.mark.parametrize("size", [(4000, 4000, 2000), (3711, 3838, 1501)])
@pytest.mark.parametrize("fourier", [True, False])
def test_relion(tmp_path, size, fourier):
    size, pixel = np.array(size), 1.35
    box = int(3838 * 2**0.5)
    binning = box / (round(box * pixel / 10) // 2 * 2) if fourier else 10 / pixel
    flags = "--binned_angpix 10" + " --fourier --ctf_intact_first_peak" * fourier
    note = COMMAND.format("--ctf" if fourier else "--fourier") + COMMAND.format(flags)
    # With MPI, the table may keep the binning that was asked for.
    tomogram = relion_job(tmp_path, size, pixel, 10 / pixel, note)
    voxels = size / binning + (0 if fourier else (0.5, 0.5, 0))
    picks = blank_tomogram(tomogram, voxels.astype(int), binning * pixel)
    unbinned = picks.positions * binning
    if fourier:  # the window starts at -floor(n / 2), about the pixel that the tilts turn on
        unbinned += size // 2 - (size / binning / 2).astype(int) * binning
    centred = exported(tmp_path, picks, tomogram, "relion5", CENTRED)
    np.testing.assert_allclose(centred + size / 2 * pixel, unbinned * pixel, atol=0.1)
    corner = exported(tmp_path, picks, tomogram, "relion4", PLAIN)
    np.testing.assert_allclose(corner * pixel, unbinned * pixel, atol=0.1)
    assert find_metadata(tomogram).values["phase_flipped"] is fourier


def test_relion_without_its_note(tmp_path):
    tomogram = relion_job(tmp_path, (403, 403, 203), 2.5, 4, "")
    picks = blank_tomogram(tomogram, (100, 100, 50), 10)
    with pytest.warns(InputWarning, match="no note.txt.* 2 Å off"):
        ttm.write_picks(tmp_path / "p.star", picks, tomogram=tomogram)
    job = "_rlnJobTypeLabel relion.reconstructtomograms\ndo_fourier No\nother_args --ctf\n"
    (tomogram.parents[1] / "job.star").write_text(job)
    assert find_metadata(tomogram).values["phase_flipped"] is True


@pytest.mark.parametrize("source", ["settings", "xml"])
def test_warp(tmp_path, source):
    size, pixel, folder = np.array([4400, 6000, 1000]), 0.7894, tmp_path / "processing"
    warp_series(folder, "TS_1", TINY)
    tomogram, xml = folder / "reconstruction" / "TS_1_10.00Apx.mrc", folder / "TS_1.xml"
    picks = blank_tomogram(tomogram, np.round(size * pixel / 10 / 2) * 2, 10)
    step = f'<Param Name="PixelSize" Value="{pixel}"/>'
    ttm.write_picks(tmp_path / "p.csv", picks)
    ended = run("convert", tmp_path / "p.csv", tmp_path / "p.star", "--format", "warp")
    assert "up to one voxel off" in ended.stderr
    voxels = exported(tmp_path, picks, tomogram, "warp-voxels", PLAIN)
    np.testing.assert_allclose(voxels, picks.positions, atol=0.01)
    if source == "settings":
        sides = [
            f'<Param Name="Dimensions{a}" Value="{size[i]}"/>' for i, a in enumerate("XYZ")
        ]
        (tmp_path / "._tilts.settings").write_bytes(b"\0\5\26\7")
        (tmp_path / "tilts.settings").write_text(
            f'<Settings><Import>{step}<Param Name="ProcessingFolder" Value="processing"/>'
            f"</Import><Tomo>{''.join(sides)}</Tomo></Settings>"
        )
    else:
        extent = f'VolumeDimensionsAngstrom="{", ".join(map(str, size * pixel))}"'
        text = xml.read_text().replace("<TiltSeries", f"<TiltSeries {extent}")
        xml.write_text(text.replace("<CTF>", f"<CTF>{step}"))
    fractions = exported(tmp_path, picks, tomogram, "warp", PLAIN)
    np.testing.assert_allclose(fractions * (size - 1) * pixel, picks.positions * 10, atol=0.1)
    centred = exported(tmp_path, picks, tomogram, "relion5", CENTRED)
    np.testing.assert_allclose(centred + size * pixel / 2, picks.positions * 10, atol=0.1)

    labels = "".join(f"_{name}\n" for name in PLAIN)
    row = " ".join(map(str, picks.positions[1] * 10 / (size * pixel)))
    (tmp_path / "theirs.star").write_text(
        f"data_\nloop_\n{labels}_rlnMicrographName\n_rlnAutopickFigureOfMerit\n"
        f"{row} TS_1.tomostar 6\n"
    )
    theirs = ttm.read_picks(tmp_path / "theirs.star", tomogram=tomogram)
    np.testing.assert_allclose(theirs.positions, picks.positions[1:], atol=0.01)


def test_a_sloped_warp_tomogram_draws_a_warning(tmp_path):
    warp_series(tmp_path, "TS_1", TINY)
    xml = tmp_path / "TS_1.xml"
    xml.write_text(xml.read_text().replace("<TiltSeries", '<TiltSeries LevelAngleX="-8.5"'))
    with pytest.warns(InputWarning, match="-8.5° about x .LevelAngleX"):
        read_project(tmp_path)


def test_aretomo_squeezes_images_into_an_even_size(tmp_path):
    aretomo_series(tmp_path, "TS_01", TINY)
    aln, tomogram = tmp_path / "TS_01.aln", tmp_path / "TS_01_Vol.mrc"
    aln.write_text("# RawSize = 5760 4092 37\n" + aln.read_text())
    size = np.array([4092 // 4 // 2 * 2, 5760 // 4, 100])
    picks = blank_tomogram(tomogram, size, 10)
    steps = 2.5 * np.array([4092 / size[0], 5760 / size[1], 4092 / size[0]])
    centred = exported(tmp_path, picks, tomogram, "relion5", CENTRED)
    np.testing.assert_allclose(centred, (picks.positions - size / 2) * steps, atol=0.1)


def test_copick_counts_in_its_own_voxel_size(tmp_path):
    (folder := tmp_path / "ExperimentRuns/run1/VoxelSpacing10.080").mkdir(parents=True)
    picks = blank_tomogram(tomogram := folder / "wbp.mrc", (1001, 40, 20), 10.08)
    ttm.write_picks(tmp_path / "p.json", replace(picks, voxel_size=10), tomogram=tomogram)
    far = json.loads((tmp_path / "p.json").read_text())["points"][1]["location"]
    assert far["x"] == pytest.approx(999.75 * 10.08, abs=0.1)
