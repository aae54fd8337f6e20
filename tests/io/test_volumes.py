import bz2
import contextlib
import gzip
import struct
import warnings

import emfile
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_ttm import InputError, InputWarning, Volume, read_volume, write_volume

VALUES = np.arange(60).reshape(3, 4, 5)


def mrc(path, dtype="f4", voxel_size=7.5, patches=(), values=VALUES):
    """Written by mrcfile, with bytes of its header then replaced."""
    mrcfile.write(path, values.astype(dtype), voxel_size=voxel_size, overwrite=True)
    with path.open("r+b") as file:
        for offset, content in patches:
            file.seek(offset)
            file.write(content)
    return path


def assert_values(path, expected=VALUES, voxel_size=7.5):
    volume = read_volume(path)
    np.testing.assert_array_equal(volume.data[:, :, :], expected)
    assert volume.voxel_size == voxel_size
    return volume


@pytest.mark.parametrize("dtype", ["i1", "i2", "f4", "u2", "f2", ">i2", ">f4"])
def test_modes_and_byte_orders_without_id_or_stamp(tmp_path, dtype):
    volume = assert_values(mrc(tmp_path / "A.REC", dtype, patches=[(208, bytes(8))]))
    assert not isinstance(volume.data, np.ndarray) or isinstance(volume.data, np.memmap)


@pytest.mark.parametrize(
    ("suffix", "pack"), [(".map.gz", gzip.compress), (".ST.bz2", bz2.compress)]
)
def test_compressed(tmp_path, suffix, pack):
    packed, path = pack(mrc(tmp_path / "a.mrc").read_bytes()), tmp_path / f"a{suffix}"
    path.write_bytes(packed)
    assert assert_values(path).name == "a"
    path.write_bytes(packed[:-30])
    with pytest.raises(InputError, match="truncated"):
        read_volume(path)


@pytest.mark.parametrize(("flags", "shown"), [(0, (VALUES - 128) % 256), (1, VALUES)])
def test_imods_byte_flag(tmp_path, flags, shown):
    stamp = (152, struct.pack("<2i", 1146047817, flags))
    assert_values(mrc(tmp_path / "a.mrc", "i1", patches=[stamp], values=VALUES - 128), shown)


def test_permuted_axes(tmp_path):
    columns_along_z = (64, struct.pack("<3i", 3, 1, 2))
    assert_values(
        mrc(tmp_path / "a.mrc", patches=[columns_along_z], values=VALUES.transpose(1, 2, 0))
    )


def test_a_file_over_2_gib_opens_lazily(tmp_path):
    path = mrc(
        tmp_path / "a.mrc",
        patches=[
            (0, struct.pack("<3i", 1024, 1024, 600)),
            (1024 + 600 * 2**22 - 4, struct.pack("<f", 9)),
        ],
    )
    assert read_volume(path).data[599, 1023, 1023] == 9
    path.unlink()


@pytest.mark.parametrize(("stored", "read"), [(0, None), (1, None), ((7.5, 7.501, 7.5), 7.5)])
def test_voxel_sizes(tmp_path, stored, read):
    assert_values(mrc(tmp_path / "a.mrc", voxel_size=stored), voxel_size=read)


def test_warnings(tmp_path):
    with pytest.warns(InputWarning, match="not cubes"):
        assert_values(mrc(tmp_path / "a.mrc", voxel_size=(5, 5, 10)), voxel_size=None)
    with pytest.warns(InputWarning, match="xzy"):
        read_volume(mrc(tmp_path / "b.mrc", "i1", values=np.zeros((140, 40, 150))))


def test_em_and_tiff_against_other_readers_and_writers(tmp_path):
    emfile.write(tmp_path / "theirs.em", VALUES.astype("f4"))
    assert_values(tmp_path / "theirs.em", voxel_size=None)
    tifffile.imwrite(
        tmp_path / "theirs.tif",
        VALUES.astype("u1"),
        compression="zlib",
        photometric="minisblack",
    )
    assert_values(tmp_path / "theirs.tif", voxel_size=None)
    for suffix, read in (
        (".em", lambda p: emfile.read(p)[1]),
        (".tif", tifffile.imread),
        (".mrc", mrcfile.read),
    ):
        write_volume(tmp_path / f"ours{suffix}", Volume(VALUES, 7.5))
        np.testing.assert_array_equal(read(tmp_path / f"ours{suffix}"), VALUES)
    assert_values(tmp_path / "ours.tif")
    assert_values(tmp_path / "ours.mrc")
    assert mrcfile.validate(tmp_path / "ours.mrc")


def test_ome_zarr(tmp_path):
    root = tmp_path / "wbp.zarr"
    group = zarr.open_group(str(root), mode="w")
    group["0"], group["1"] = VALUES, VALUES[::2, ::2, ::2]
    group.attrs["multiscales"] = [
        {
            "axes": [{"name": name, "type": "space", "unit": "angstrom"} for name in "zyx"],
            "datasets": [
                {
                    "path": str(i),
                    "coordinateTransformations": [{"type": "scale", "scale": [7.5 * 2**i] * 3}],
                }
                for i in (0, 1)
            ],
        }
    ]
    assert_values(root)
    assert_values(root / "1", VALUES[::2, ::2, ::2], 15)


@pytest.mark.skipif(zarr.__version__.startswith("2."), reason="needs Zarr 3")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_3_reads_both_formats(tmp_path, zarr_format):
    group = zarr.open_group(str(tmp_path / "a.zarr"), mode="w", zarr_format=zarr_format)
    group.create_array("0", shape=VALUES.shape, dtype="f4", chunks=(2, 2, 2))[:] = VALUES
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [0.75] * 3}]}
    scales = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    group.attrs.update({"ome": {"version": "0.5", **scales}} if zarr_format == 3 else scales)
    volume = assert_values(tmp_path / "a.zarr")
    np.testing.assert_array_equal(volume.data[1, :, 1:], VALUES[1, :, 1:])
    chunks = (tmp_path / "a.zarr" / "0").rglob("*[01]")
    next(chunk for chunk in chunks if chunk.is_file()).write_bytes(b"damaged")
    with pytest.raises(InputError, match="damaged chunk"):
        volume.data[:, :, :]


def test_bad_files(tmp_path):
    huge = mrc(tmp_path / "huge.mrc", patches=[(0, struct.pack("<3i", 9000, 9000, 9000))])
    (tmp_path / "huge.mrc.gz").write_bytes(gzip.compress(huge.read_bytes()))
    (tmp_path / "text.mrc").write_text("not a volume\n" * 200)
    (tmp_path / "empty.em").touch()
    for path, message in [
        (huge, "truncated"),
        (tmp_path / "huge.mrc.gz", "limit"),
        (tmp_path / "text.mrc", "not an MRC"),
        (tmp_path / "empty.em", "truncated"),
        (tmp_path / "absent.mrc", "does not exist"),
        (mrc(tmp_path / "flat.mrc", values=VALUES[0]), "3D"),
        (mrc(tmp_path / "complex.mrc", "c8"), "mode 4"),
    ]:
        with pytest.raises(InputError, match=message):
            read_volume(path)


@pytest.mark.parametrize("suffix", [".mrc", ".em", ".tif"])
@given(place=st.integers(0, 99), junk=st.binary(min_size=1, max_size=4), cut=st.integers(0, 50))
def test_a_damaged_header_never_crashes(tmp_path_factory, suffix, place, junk, cut):
    path = tmp_path_factory.getbasetemp() / f"damaged{suffix}"
    write_volume(path, Volume(VALUES, 7.5))
    content = bytearray(path.read_bytes())
    content[place : place + len(junk)] = junk
    path.write_bytes(content[: len(content) - cut])
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        volume = read_volume(path)
        assert np.shape(volume.data[:, :, :]) == volume.shape


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"compression": "lzw"}, None),
        ({"imagej": True}, None),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "Nanometers"}}, 5),
        ({"ome": True, "metadata": {f"PhysicalSize{a}": 0.00075 for a in "XYZ"}}, 7.5),
        ({"ome": True, "metadata": {"PhysicalSizeX": 7.5, "PhysicalSizeXUnit": "Å"}}, 7.5),
    ],
)
def test_tiffs_of_other_programs(tmp_path, options, size):
    values = VALUES.T.astype("f4").reshape(5, 2, 6)
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    assert_values(tmp_path / "a.tif", values, size)


@pytest.mark.parametrize(
    ("order", "unit", "size"),
    [("tczyx", "Angstrom", 2), ("xyzc", "nm", 20), ("zyx", "\u212b", 2), ("czyx", None, None)],
)
def test_zarr_axes_units_and_named_levels(tmp_path, order, unit, size):
    full = VALUES[None, None].transpose(
        ["tczyx".index(a) for a in order + "".join(set("tc") - set(order))]
    )
    group = zarr.open_group(str(tmp_path / "a.zarr"), mode="w")
    group["s0"] = full.reshape(full.shape[: len(order)])
    level = {"path": "s0"}
    if unit:
        level["coordinateTransformations"] = [{"type": "scale", "scale": [2] * len(order)}]
    axes = [{"name": a, "unit": unit} for a in order] if unit else list(order)  # NGFF 0.3
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
    volume = assert_values(tmp_path / "a.zarr" / "s0", voxel_size=size)
    assert volume.name == "a"
    np.testing.assert_array_equal(volume.data[1], VALUES[1])
    np.testing.assert_array_equal(volume.data[..., 2], VALUES[..., 2])
    np.testing.assert_array_equal(np.asarray(volume.data), VALUES)


def test_a_voxel_size_that_contradicts_the_header(tmp_path):
    with pytest.warns(InputWarning, match="7.5 Å, but 0.75 Å"):
        assert read_volume(mrc(tmp_path / "a.mrc"), 0.75).voxel_size == 0.75
