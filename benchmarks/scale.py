"""How time and memory grow with a data set: python benchmarks/scale.py.

Each row runs the command line at a quarter of the size and at the whole. Times are
processor seconds less those of the smallest case, so a ratio near 4 is linear.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mrcfile


def run(folder, *words):
    """Processor seconds and peak bytes of one command."""
    command = [sys.executable, "-m", "napari_ttm", *map(str, words)]
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        _, _, usage = os.wait4(process.pid, 0)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def expect(folder, text):
    log = (folder / "log.txt").read_text()
    if text not in log:
        raise SystemExit(log[-2000:])


def convert(folder, count):
    """Fifty picks in each tomogram."""
    header = "x,y,z,qx,qy,qz,qw,score,voxel_size,size_x,size_y,size_z,tomogram\n"
    rows = (
        f"{i % 977},{i % 499},300,0,0,0,1,.5,10,1000,1000,500,TS_{i // 50}\n"
        for i in range(50 * count)
    )
    (folder / "all.csv").write_text(header + "".join(rows))
    seconds, _ = run(folder, "convert", "all.csv", "all.star")
    expect(folder, f"Wrote {50 * count} picks")
    return seconds


def plan(folder, count):
    """The tomograms are empty files, so that each is planned, opened and skipped."""
    names = [f"TS_{i}.mrc" for i in range(count)]
    for name in names:
        (folder / name).touch()
    (folder / "rows.csv").write_text("tomogram,defocus\n" + "".join(f"{n},3\n" for n in names))
    flags = "--template", "sphere:200", "-o", "out", "--per-tomogram", "rows.csv"
    seconds, _ = run(folder, "batch", *names, *flags)
    expect(folder, f"{count} of {count} tomograms failed")
    return seconds


def template_memory(folder, edge):
    with mrcfile.new_mmap(folder / "t.mrc", (edge,) * 3, mrc_mode=2, overwrite=True) as file:
        file.voxel_size, c = 1.1, edge // 2
        file.data[c - 60 : c + 60, c - 40 : c + 40, c - 30 : c + 30] = 1
    _, peak = run(folder, "template", "t.mrc", "-o", "t.ttm", "--voxel-size", 10)
    expect(folder, "Wrote t.ttm")
    return peak / (folder / "t.mrc").stat().st_size


def table_memory(folder, count):
    """Peak bytes a pick, from the shortest lines to a STAR file, less those of one pick."""
    peaks = []
    for rows in (1, count):
        (folder / "long.csv").write_text("x,y,z\n" + "12,34,56\n" * rows)
        size = "--voxel-size", 10, "--tomogram-size", 20, 40, 60
        peaks.append(run(folder, "convert", "long.csv", "long.star", *size)[1])
        expect(folder, f"Wrote {rows} picks")
    return (peaks[1] - peaks[0]) / count


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    print("| Job | Start-up (s) | A quarter (s) | All (s) | Ratio |\n|---|---|---|---|---|")
    for title, job, size in (
        ("200,000 picks in 4,000 tomograms, CSV to STAR", convert, 4000),
        ("A batch's table of 10,000 rows", plan, 10_000),
    ):
        start = job(scratch, 1)
        quarter, whole = (job(scratch, n) - start for n in (size // 4, size))
        print(
            f"| {title} | {start:.1f} | {quarter:.1f} | {whole:.1f} | {whole / quarter:.1f} |"
        )
    print(f"\nA 640³ template peaks at {template_memory(scratch, 640):.2f} times its file.")
    print(f"A table takes {table_memory(scratch, 1_000_000):.0f} bytes a pick to convert.")
