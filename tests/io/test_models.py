"""Atomic models keep their chains, and say what they lose."""

import gzip

import pytest
from planted import run

from napari_ttm import InputWarning
from napari_ttm.io.assembly import read_atoms

IDENTITY = """\
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
"""
APPLY = "REMARK 350 BIOMOLECULE: 1\nREMARK 350 APPLY THE FOLLOWING TO CHAINS: "


def atoms(chains, y=0.0, occupancy=1.0):
    return "".join(
        f"ATOM  {n:5}  CA  ALA {chain}{n:4}    {8.0 * n:8.3f}{y:8.3f}{0:8.3f}"
        f"{occupancy:6.2f}  0.00           C\n"
        for n, chain in enumerate(sorted(chains * 3), start=1)
    )


def models(*shifts):
    return "".join(
        f"MODEL     {n + 1:4}\n{atoms('A', y)}ENDMDL\n" for n, y in enumerate(shifts)
    )


@pytest.mark.parametrize("more", ["C,\nREMARK 350 D", "AND CHAINS: C, D", "      C, D"])
def test_a_list_of_chains_may_go_on_in_any_way(tmp_path, more):
    path = tmp_path / "m.pdb.gz"
    text = f"{APPLY}A, B,\nREMARK 350 {more}\n{IDENTITY}{atoms('ABCD')}"
    path.write_bytes(gzip.compress(text.encode()))
    said = run("template", path, "-o", tmp_path / "t.ttm", "--voxel-size", 5)
    assert "4 chains" in said.stdout and "12 atoms, with a mass of 0.14 kDa" in said.stdout
    assert not said.stderr


def test_chains_outside_the_assembly_are_named(tmp_path):
    (tmp_path / "m.pdb").write_text(f"{APPLY}A\n{IDENTITY}{atoms('ABC')}")
    with pytest.warns(InputWarning, match="Chains B, C of m.pdb are left out"):
        assert len(read_atoms(tmp_path / "m.pdb").weights) == 3


def test_models_are_copies_unless_they_lie_in_one_place(tmp_path):
    for name, text in (("m.pdb1", models(0, 1, 2)), ("m.pdb", models(0, 40, 80))):
        (tmp_path / name).write_text(text)
        assert read_atoms(tmp_path / name).chains == 3
    (tmp_path / "nmr.pdb").write_text(models(0, 1, 2))
    with pytest.warns(InputWarning, match="only the first"):
        assert read_atoms(tmp_path / "nmr.pdb").chains == 1


def test_a_chain_without_occupancy_has_full_weight(tmp_path):
    (tmp_path / "m.pdb").write_text(atoms("A") + atoms("B", 9, occupancy=0))
    with pytest.warns(InputWarning, match="occupancy 0"):
        assert read_atoms(tmp_path / "m.pdb").weights.tolist() == [6] * 6
