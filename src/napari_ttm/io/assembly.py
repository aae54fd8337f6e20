"""The atoms of the particle that a PDB or mmCIF file describes."""

from __future__ import annotations

import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gemmi
import numpy as np

from napari_ttm.errors import InputError, warn
from napari_ttm.io.atomic import reading
from napari_ttm.io.encodings import decode

_MAX_ATOMS = 50_000_000
_CHAINS = re.compile(r"REMARK 350\s+(APPLY THE FOLLOWING TO CHAINS|AND CHAINS)\s*:(.*)")
_MORE_CHAINS = re.compile(r"REMARK 350\s+(\w{1,4}(\s*,\s*\w{1,4})*\s*,?)\s*")
_CARBON = gemmi.Element("C")


@dataclass(frozen=True)
class Atoms:
    """(N, 3) xyz Å; (N,) atomic numbers times occupancies; and the mass in Da."""

    positions: np.ndarray
    weights: np.ndarray
    chains: int
    mass: float


def read_atoms(path: Path) -> Atoms:
    """The first biological assembly, without water. Whatever is left out draws a warning."""
    structure = _read_structure(path)
    structure.remove_waters()
    models = _copies(path, structure)
    rows = [row for model in models for row in _rows(model)]
    table = np.array(rows, dtype=float).reshape(-1, 7)
    if not (len(table) and np.isfinite(table).all()):
        raise InputError(f"{path.name} holds no usable atoms; choose another model.")
    numbers, masses, occupancies, alternative = table[:, 3:].T
    # Modelling programs leave the column at 0; an unused alternative is rightly 0.
    unset = (occupancies <= 0) & ((alternative == 0) | (occupancies.max() <= 0))
    if unset.mean() > 0.01:
        _warn(f"{unset.sum()} atoms of {path.name} have occupancy 0; they count in full.")
    occupancies = np.where(unset, 1, np.maximum(occupancies, 0))
    chains = [chain for model in models for chain in model if len(chain)]
    polymers = sum(len(chain.get_polymer()) > 0 for chain in chains)
    return Atoms(
        table[:, :3], numbers * occupancies, polymers or len(chains), masses @ occupancies
    )


def _rows(model: Any) -> list[tuple[float, ...]]:
    rows = []
    for site in model.all():
        atom = site.atom
        element = _CARBON if atom.element.name == "X" else atom.element
        facts = element.atomic_number, element.weight, atom.occ, atom.has_altloc()
        rows.append((*atom.pos.tolist(), *facts))
    return rows


def _read_structure(path: Path) -> Any:
    with reading(path):
        data = path.read_bytes()
    try:
        text, _ = decode(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data, path)
        if re.match(r"(\s*#.*\n)*\s*data_", text[:100_000], re.I):
            structure = gemmi.make_structure_from_block(gemmi.cif.read_string(text)[0])
        else:
            structure = gemmi.read_pdb_string(_with_whole_chain_lists(text))
        structure.setup_entities()
        structure.merge_chain_parts()
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path.name} is not a readable model ({error}); fetch it again."
        ) from error
    return structure


def _with_whole_chain_lists(text: str) -> str:
    """Older files continue a list of chains without AND CHAINS, and gemmi drops the rest."""
    lines, listing = [], False
    for line in text.split("\n"):
        start = _CHAINS.match(line)
        more = _MORE_CHAINS.fullmatch(line[:72]) if listing else None
        listing = bool(start or more) or (listing and line[:72].strip() == "REMARK 350")
        if not (start or more):
            lines.append(line)
            continue
        opens = start is not None and start[1] != "AND CHAINS"
        chains = (start[2] if start else line[10:72]).replace(",", " ").split()
        for index, chain in enumerate(chains):
            words = "APPLY THE FOLLOWING TO" if opens and not index else "AND"
            lines.append(f"REMARK 350 {words:>22} CHAINS: {chain},")
    return "\n".join(lines)


def _copies(path: Path, structure: Any) -> list[Any]:
    """The models that together make the particle."""
    models = [model for model in structure if model.count_atom_sites()]
    if not models:
        return []
    if re.search(r"\.pdb\d+(\.gz)?$", path.name, re.I):  # an assembly that is already made
        return models
    if len(models) > 1:
        if _lie_apart(models):
            return models
        _warn(f"{path.name} has {len(models)} models in one place; only the first is used.")
    if len(structure.assemblies):
        return [_assembled(path, structure.assemblies[0], models[0])]
    _check_size(path, models[0], 1 + len(structure.ncs))
    structure.expand_ncs(gemmi.HowToNameCopiedChain.Dup)
    return [next(model for model in structure if model.count_atom_sites())]


def _lie_apart(models: list[Any]) -> bool:
    """Whether models are parts of one particle, rather than an ensemble of its shapes."""
    first, second = (np.array(_rows(model), dtype=float)[:, :3] for model in models[:2])
    gyration = np.sqrt(first.var(axis=0).sum())
    return bool(np.linalg.norm(first.mean(axis=0) - second.mean(axis=0)) > gyration / 2)


def _assembled(path: Path, assembly: Any, model: Any) -> Any:
    makers = assembly.generators
    _check_size(path, model, max((len(maker.operators) for maker in makers), default=1))
    whole = gemmi.make_assembly(assembly, model, gemmi.HowToNameCopiedChain.Dup)
    if not whole.count_atom_sites():
        _warn(f"The assembly in {path.name} names none of its chains, so all are used.")
        return model
    used = {chain.name for chain in whole}
    if left := sorted({chain.name for chain in model if len(chain)} - used):
        _warn(
            f"Chains {', '.join(left)} of {path.name} are left out, since they are not in its "
            "first assembly; to keep them, remove the assembly records (REMARK 350)."
        )
    return whole


def _check_size(path: Path, model: Any, copies: int) -> None:
    if copies * model.count_atom_sites() > _MAX_ATOMS:
        raise InputError(f"{path.name} has over {_MAX_ATOMS:,} atoms; use a map of it.")


def _warn(message: str) -> None:
    warn(message)
