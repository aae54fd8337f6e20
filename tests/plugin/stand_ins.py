"""A matcher that takes no time, and the projects that tests open."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import napari_ttm as ttm
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session, save_session
from napari_ttm.matching.result import name_aids
from napari_ttm.matching.tomogram.area import SearchArea


def signature(settings, voxel_size, mask, membranes, rivals):
    """What a search was given, in words. `mask` and `membranes` are arrays or None."""
    sums = [None if a is None else int(np.count_nonzero(a[:, :, :])) for a in (mask, membranes)]
    optics = settings.tilt_range, settings.defocus, settings.rounds, float(voxel_size)
    return repr((optics, sums, sorted(rivals)))


class Matcher:
    """Gives the small scene's candidates that lie in the mask and on the membranes.

    Each µm of defocus takes one of the best away, so that runs differ. It reports a part
    of its result, and then waits while `go_on` is clear. The last note is its `signature`.
    """

    def __init__(self, result):
        self._result, self.calls, self.go_on = result, [], threading.Event()
        self.go_on.set()

    def __call__(self, tomogram, templates, settings, *, competitors, mask, region, membranes):
        call = SimpleNamespace(
            templates=templates, settings=settings, competitors=competitors, mask=mask,
            membranes=membranes, voxel_size=tomogram.voxel_size,
        )  # fmt: skip
        self.calls.append(call)
        found = self._result.candidates
        for place in ttm.select(self._result).positions[: int(settings.defocus or 0)]:
            found = found[np.linalg.norm(found.positions - place, axis=1) > 12]
        for area in (
            SearchArea(tomogram.shape, mask, region),
            SearchArea(tomogram.shape, membranes, None),
        ):
            found = found[area.part(area.bounds, 0).contains(found.positions)]
        areas = [volume and volume.data for volume in (mask, membranes)]
        results = {}
        for kind in (kind for kind in templates if kind not in competitors):
            rivals = [other for other in templates if other != kind]
            results[kind] = replace(
                self._result,
                candidates=replace(found, kinds=kind, voxel_size=tomogram.voxel_size),
                frobenius=self._result.frobenius * np.float32(1 + len(self.calls) / 100),
                settings=settings,
                aids=name_aids(mask is not None, membranes is not None, rivals),
                notes=(signature(settings, tomogram.voxel_size, *areas, rivals),),
            )
            half = replace(
                results[kind], candidates=results[kind].candidates[:4], complete=False
            )
            yield ttm.Progress("Matching", 0.5, lambda half=half: half, kind=kind)
        while not self.go_on.wait(0.002):
            yield ttm.Progress("Matching", 0.5)
        for kind, result in results.items():
            yield ttm.Progress("Done", 1.0, lambda result=result: result, kind=kind)


def write_project(
    project, scene, result, template, fingerprints=True, layout="tomo{}.mrc", count=3, **changes
):
    """As a batch would, without matching. Tomogram n is the scene rolled by 24 (n − 1) in x."""
    (project / "picks").mkdir(parents=True)
    for n in range(1, count + 1):
        path = project / "data" / layout.format(n)
        path.parent.mkdir(parents=True, exist_ok=True)
        volume = ttm.Volume(np.roll(scene.tomogram.data, 24 * (n - 1), axis=2), 10.0)
        ttm.write_volume(path, volume)
        own = replace(result, frobenius=None, **changes)
        positions = (own.candidates.positions + np.array([24 * (n - 1), 0, 0])) % 96
        moved = replace(own.candidates, positions=positions, tomogram_name=f"tomo{n}")
        stored = Session(
            replace(own, candidates=moved), template, own.settings, path, "lump.mrc",
            tomogram_fingerprint=fingerprint(volume) if fingerprints else "",
        )  # fmt: skip
        save_session(project / "picks" / f"tomo{n}.ttms", stored)
    return project


def refuse_writes(monkeypatch, folder):
    """Make a folder read-only to our writers; permissions would not stop root."""
    replace_file = type(folder).replace

    def guarded(source, target):
        if target.parent == folder.resolve():
            raise PermissionError(13, "Permission denied")
        return replace_file(source, target)

    monkeypatch.setattr(type(folder), "replace", guarded)
