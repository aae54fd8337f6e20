"""Small projects, laid out as RELION 5, Warp and AreTomo3 lay theirs out."""

import json

import numpy as np
import pandas as pd
import starfile

import napari_ttm as ttm

TILTS = np.arange(-48, 61, 3.0)


def write_tomogram(path, data, voxel_size=10.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    ttm.write_volume(path, ttm.Volume(data, voxel_size))


def relion_project(root, tomograms, halves=False, spare=0):
    """`tomograms` are arrays by name, at 10 Å. The volume is `spare` pixels of 2.5 Å wider."""
    job, rows = "Tomograms/job006", []
    (root / job / "tilt_series").mkdir(parents=True)
    for name, data in tomograms.items():
        series = {
            "rlnTomoNominalStageTiltAngle": TILTS + 6,
            "rlnTomoYTilt": TILTS,
            "rlnDefocusU": np.where(TILTS == 60, 90000, 31000),
            "rlnDefocusV": 29000,
        }
        starfile.write({name: pd.DataFrame(series)}, root / job / f"tilt_series/{name}.star")
        row = {
            "rlnTomoName": name,
            "rlnVoltage": 200.0,
            "rlnSphericalAberration": 2.7,
            "rlnAmplitudeContrast": 0.1,
            "rlnTomoTiltSeriesPixelSize": 2.5,
            "rlnTomoTiltSeriesStarFile": f"{job}/tilt_series/{name}.star",
            "rlnTomoTomogramBinning": 4.0,
        }
        row |= {
            f"rlnTomoSize{a}": 4 * n + spare for a, n in zip("ZYX", data.shape, strict=True)
        }
        noise = np.random.default_rng(0).normal(0, 30 * data.std(), data.shape)
        parts = {"Half1": data / 2 + noise, "Half2": data / 2 - noise} if halves else {"": data}
        for half, part in parts.items():
            file = f"{job}/tomograms/rec_{name}{half and '_'}{half.lower()}.mrc"
            row[f"rlnTomoReconstructedTomogram{half}"] = file
            write_tomogram(root / file, part)
        rows.append(row)
    starfile.write({"global": pd.DataFrame(rows)}, root / job / "tomograms.star")
    return root / job / "tomograms.star"


def warp_series(folder, name, data, size=10.0, unselected=False):
    """Warp's angles are the negatives of ours. It does not use the last tilt."""
    write_tomogram(folder / "reconstruction" / f"{name}_{size:.2f}Apx.mrc", data, size)
    nodes = "".join(f'<Node X="0" Y="0" Z="{z}" Value="3" />' for z in range(len(TILTS) + 1))
    angles = "\n".join(map(str, [*-TILTS, -66]))
    used = "True\n" * len(TILTS) + "False"
    (folder / f"{name}.xml").write_text(
        f'<?xml version="1.0" encoding="utf-16"?><TiltSeries UnselectManual="{unselected}">'
        f"<Angles>{angles}</Angles><UseTilt>{used}</UseTilt><CTF>"
        '<Param Name="Voltage" Value="200" /><Param Name="Defocus" Value="5" />'
        f'<Param Name="PhaseShift" Value="0.5" /></CTF><GridCTF>{nodes}</GridCTF></TiltSeries>',
        encoding="utf-8-sig",
    )


def aretomo_series(folder, name, data, **options):
    for tag in ("", "_EVN", "_ODD"):
        write_tomogram(folder / f"{name}{tag}_Vol.mrc", data, None)
    rows = "".join(f"{i} 85.3 1 3.2 -7.1 1 1 1 0 {tilt}\n" for i, tilt in enumerate(TILTS))
    (folder / f"{name}.aln").write_text(
        "# AreTomo Alignment\n# DarkFrame = 0 0 -51.00\n"
        f"# SEC ROT GMAG TX TY SMEAN SFIT SCALE BASE TILT\n{rows}"
        "# Local Alignment\n0 0 -100.0 80.0 1.0 2.0 1.0\n"
    )
    fits = "".join(f"{i + 1} 31000 29000 12.0 0.0 0.1 8.0 1\n" for i in range(len(TILTS)))
    (folder / f"{name}_CTF.txt").write_text(f"# Columns: #1 micrograph number; #2\n{fits}")
    given = {
        "InSuffix": ".mdoc",
        "PixSize": 1.25,
        "McBin": 2.0,
        "AtBin": [4.0, 0, 0],
        "kV": 200,
    }
    content = {"parameters": given | {"FlipVol": 1, "CorrCTF": [0, 15]} | options}
    (folder / "AreTomo3_Session.json").write_text(json.dumps(content))
