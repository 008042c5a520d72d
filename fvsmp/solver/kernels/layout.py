"""The arrays that kernels read and write, each group under a name.

A cell holds a function by its `MODES` Legendre moments. A block maps the moments of one cell to those
of another, and is stored by columns: the entry from mode a to mode b lies at MODES · a + b.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.jit import inner
from fvsmp.piecewise import ORDER, Array, Indices, Mask, Table

MODES = 8
"""Those of the fine solution: the degrees 0 to 7."""
ROUGH = 6
"""Those of the rough solution, whose distance from the fine one is the error estimate."""
BLOCK = MODES * MODES
PAIR = 2 * MODES
"""The doubles that a node takes in one cell: the moments of the fine solution, then those of the rough."""


class Tables(NamedTuple):
    """Many tables end to end. `row_of` finds a row among them."""

    edges: Array
    coef: Array
    atoms: Array
    places: Indices
    """[table]: its first `TableRow`."""


class TableRow(NamedTuple):
    """Where one function lies among `Tables`."""

    first_edge: int
    panels: int
    first_panel: int


class Links(NamedTuple):
    """Where exits lead. The branches of the exit k are those from starts[k] up to starts[k + 1]."""

    starts: Indices
    targets: Indices
    shares: Array


class PackedNetwork(NamedTuple):
    """A network of spells. The exits of node i are those from first_exit[i] up to first_exit[i + 1]."""

    tables: Tables
    """One for each node. That of a memoryless node is for the rate 1, so its ages are scaled."""
    rates: Array
    """The constant hazard of each memoryless node, and 0 for the others."""
    first_exit: Indices
    links: Links
    entered: Mask
    """Whether anything but the start enters each node."""


class PointEntries(NamedTuple):
    """The point masses that enter the nodes, in time. Those of node i lie from starts[i] to starts[i + 1]."""

    starts: Indices
    times: Array
    masses: Array


class Inflows(NamedTuple):
    """The fine and the rough solution on the cells between the edges `mesh`."""

    mesh: Array
    moments: Array
    """Flat: the `PAIR` of a node and a cell starts at PAIR · (node · cells + cell)."""
    held: Array
    """[node, edge, (fine, rough)]: the probability that a memoryless node holds."""
    departed: Array
    """[node, edge, (fine, rough)]: all that has left it so far."""


class Terms(NamedTuple):
    """A query as a sum: each term adds a row of a node's table, times a weight, to an output."""

    nodes: Indices
    rows: Indices
    outputs: Indices
    weights: Array
    flows: Array
    """1 for the flow through an outlet, and 0 for an occupancy."""


def pack(tables: Sequence[Table]) -> Tables:
    """A table that is listed many times is stored once."""
    places: dict[int, TableRow] = {}
    edges, coef, atoms = [], [], []
    first_edge = first_panel = 0
    for table in tables:
        if id(table) in places:
            continue
        places[id(table)] = TableRow(first_edge, len(table.edges) - 1, first_panel)
        first_edge += len(table.edges)
        first_panel += table.atoms.size
        edges.append(table.edges)
        coef.append(_of_full_order(table.coef))
        atoms.append(table.atoms)
    return Tables(
        np.concatenate(edges),
        np.concatenate(coef, axis=None),
        np.concatenate(atoms, axis=None),
        np.array([places[id(table)] for table in tables], dtype=np.int64),
    )


def _of_full_order(coef: Array) -> Array:
    rows, panels, terms = coef.shape
    if terms == ORDER:
        return coef
    padded = np.zeros((rows, panels, ORDER))
    padded[:, :, :terms] = coef
    return padded


@inner
def row_of(tables: Tables, table: int, row: int) -> TableRow:
    top = TableRow(tables.places[table, 0], tables.places[table, 1], tables.places[table, 2])
    return TableRow(top.first_edge, top.panels, top.first_panel + row * top.panels)
