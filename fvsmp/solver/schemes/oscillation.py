"""Oscillations that wide cells hide.

A nearly periodic process has an inflow that oscillates for long. In a cell that holds several periods, the
fine and the rough solution both damp it, and then agree although both are wrong. But it leaves a trace in
the top modes of the first such cell, which is the fainter the more periods that cell holds:

    amplitude ≤ (top modes / mass) · periods,    periods = width / max(cycle, half the width before).
"""

import math
from bisect import bisect_left
from itertools import chain

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.layout import ROUGH
from fvsmp.solver.schemes.reading import Reading
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.spell import Spell

_OF_PEAK, _OF_FAINTEST = 1e-6, 1e-2
"""Error: an inflow is judged by itself down to this share of its peak, or of the faintest value asked."""
_EMPTY = 1e-250
"""Range: a cell with less than this has no top modes worth judging."""
_NOISE = 1e-13
"""Error: top modes below this share of the mass are round-off."""
_MOST_PERIODS = 1e4
"""Error: the trace fades no further beyond this many periods."""
_TOLERANCE_SHARE, _MOST_AMPLITUDE = 0.25, 1e-3
"""Error: the amplitude that may stay hidden: a share of the tolerance, and at most so much."""
LASTING = 4
"""Error: the amplitude of an oscillation that lasts through many cells counts this many times."""


def allowed_amplitude(tolerance: float) -> float:
    return min(_TOLERANCE_SHARE * tolerance, _MOST_AMPLITUDE)


def shortest_cycle(network: Network) -> float:
    """A lower bound on the time that a loop takes: the least that its slowest spell can take."""
    durations = [_duration(spell) for spell in network.spells]

    def has_loop(longest: float) -> bool:
        """Whether nodes this quick remain, once all that nothing enters have been peeled off."""
        pairs = zip(network.successors, durations, strict=True)
        successors = [own if duration <= longest else () for own, duration in pairs]
        entering = [0] * len(successors)
        for target in chain.from_iterable(successors):
            entering[target] += 1
        peeled = [node for node, count in enumerate(entering) if not count]
        for node in peeled:  # the list grows on the way
            for target in successors[node]:
                entering[target] -= 1
                if not entering[target]:
                    peeled.append(target)
        return len(peeled) < len(successors)

    candidates = sorted({duration for duration in durations if 0 < duration < math.inf})
    first_with_loop = bisect_left(candidates, True, key=has_loop)
    return [*candidates, math.inf][first_with_loop]


def _duration(spell: Spell) -> float:
    """A spell that has exits but no typical duration takes no time."""
    return 0.0 if spell.outlets and spell.typical == math.inf else spell.typical


def amplitudes(
    network: Network, mesh: Array, moments: Array, cycle: float, latest: float, reading: Reading
) -> Array:
    """For each cell, the relative amplitude that it may hide. `moments` are [node, cell, mode].

    Only cells before the time `latest` count. The `reading` tells which values are to keep their digits.
    """
    widths = mesh[1:] - mesh[:-1]
    wide = (widths > cycle) & (mesh[:-1] < latest)
    if not np.count_nonzero(wide):
        return np.zeros(len(widths))
    # Each node is judged alone, since a rare one may be all that is asked about.
    has_exits = network.first_exit[1:] > network.first_exit[:-1]
    sizes = np.abs(moments[has_exits])
    masses, tops = sizes[:, :, 0], sizes[:, :, ROUGH] + sizes[:, :, ROUGH + 1]
    peaks = (masses / widths).max(axis=1, keepdims=True)
    least = min(_OF_PEAK, _OF_FAINTEST * reading.faintest) * widths * peaks + _EMPTY
    traces = (tops / (masses + least)).max(axis=0)
    # A period is no shorter than a cycle. One far shorter than the cell before would have shown there.
    half_before = np.concatenate(((0,), widths[:-1] / 2))
    periods = widths / np.maximum(cycle, half_before + TINY)
    return traces * (wide & (traces > _NOISE)) * np.minimum(np.maximum(periods, 1), _MOST_PERIODS)
