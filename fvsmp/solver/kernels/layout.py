"""Tables laid end to end, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import ORDER, Indices, Table
from fvsmp.solver.kernels.blocks import Row, Tables


class Packed(NamedTuple):
    """`layout` [table + 1, 5] has each table's first edge, panels and first panel, and two spare columns."""

    tables: Tables
    layout: Indices

    def row(self, table: int, row: int) -> Row:
        first, panels, base = self.layout[table, :3].tolist()
        return first, panels, base + row * panels


def pack(tables: Sequence[Table]) -> Packed:
    """A table that is listed many times is stored once."""
    places: dict[int, tuple[int, ...]] = {}
    edges, coef, atoms = [], [], []
    first = base = 0
    for table in tables:
        if id(table) not in places:
            places[id(table)] = first, len(table.edges) - 1, base, 0, 0
            first, base = first + len(table.edges), base + table.atoms.size
            edges.append(table.edges)
            atoms.append(table.atoms)
            coef.append(table.coef)
            if table.coef.shape[2] < ORDER:
                coef[-1] = np.zeros((*table.atoms.shape, ORDER))
                coef[-1][:, :, : table.coef.shape[2]] = table.coef
    layout = np.array([*(places[id(table)] for table in tables), (0,) * 5], dtype=np.int64)
    return Packed((np.concatenate(edges), np.concatenate(coef, None), np.concatenate(atoms, None)), layout)
