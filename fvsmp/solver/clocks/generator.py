"""The generator L of a process on its tensors.

Ageing is a Kronecker sum. A jump contracts the axis that fired with f and those that are dropped with s, and
opens the new ones with e. What it carries is thus a *face*: a tensor of the axes that go on. A sweep takes
the states in the order in which they are first reached. So only the faces of the jumps that go back are
unknowns, and a rare state follows from likelier ones with all its digits.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.packing import Packing, shape_of
from fvsmp.solver.clocks.wiring import OUTSIDE, Wiring
from fvsmp.solver.kernels import tensors as kernels

TensorLaw = Mapping[int, Array]
"""A tensor for each of some states."""


class Generator:
    """L on these `states`, in this order. If it `restarts`, what leaves them returns as the source.

    Its gauges are the probability of each state, and then the flux of each of `jumps`.
    """

    def __init__(
        self, wiring: Wiring, axes: Mapping[int, AgeAxis], states: Sequence[int], restarts: bool = False
    ) -> None:
        self.states = states
        self.jumps = [jump for state in states for jump in wiring.jumps[state]]
        self._wiring, self._axes = wiring, axes
        self._position = {state: k for k, state in enumerate(states)}
        self.gauged = [*range(len(states)), *(self._position[jump.source] for jump in self.jumps)]
        """The position of the state that each gauge reads."""
        self.is_left = any(jump.target not in self._position for jump in self.jumps)

        packing = Packing(wiring, axes, self._position, restarts)
        self.tensors, self.loop_sizes = packing.tensors, packing.loop_sizes
        self.begins, self.sizes = self.tensors.states[:, kernels.BEGIN], self.tensors.states[:, kernels.SIZE]
        self.size = int(self.sizes.sum())

    def vector(self, law: TensorLaw) -> Array:
        """The tensors of a law, end to end. Those of other states are left out."""
        vector = np.zeros(self.size, complex)
        for state, tensor in law.items():
            if state in self._position:
                begin = self.begins[self._position[state]]
                vector[begin : begin + tensor.size] = tensor.ravel()
        return vector

    def law(self, vector: Array) -> TensorLaw:
        parts = zip(self.states, np.split(vector, self.begins[1:]), strict=True)
        return {state: part.reshape(shape_of(self._wiring, self._axes, state)) for state, part in parts}

    def read(self, vectors: Array) -> Array:
        """The gauges [vector, gauge]."""
        readings = np.zeros((len(vectors), len(self.gauged)), complex)
        kernels.read(self.tensors, vectors, readings)
        return readings.real

    def earned(self, law: TensorLaw, query: Query) -> Array:
        """Each output of a query, at this law."""
        return self.read(self.vector(law)[None])[0] @ gauge_weights(self._wiring, self.states, query)


def gauge_weights(wiring: Wiring, states: Sequence[int], query: Query) -> Array:
    """What each gauge of a generator on these states adds to each output of a query, as [gauge, output]."""
    pairs = [(jump.source, jump.target) for state in states for jump in wiring.jumps[state]]
    sources, targets = np.array(pairs, int).reshape(-1, 2).T
    outputs = np.zeros(len(wiring.speeds), int) if query.outputs is None else query.outputs
    weights = np.zeros((len(states) + len(pairs), query.output_count))
    if query.states is not None:
        own = np.array(states)
        weights[np.arange(len(own)), outputs[own]] = query.states[own]
    if query.jumps is not None and len(real := np.flatnonzero(targets != OUTSIDE)):
        weights[len(states) + real, outputs[sources[real]]] = query.jumps(sources[real], targets[real])
    return weights
