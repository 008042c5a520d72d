"""The kinds of random model with named clocks."""

from collections.abc import Callable

from verification.clocks import graphs, plants, sequences
from verification.draws import Dice
from verification.trial import Trial

CLOCK_KINDS: dict[str, Callable[[Dice], Trial]] = {
    kind.__name__.replace("_", "-"): kind
    for kind in (
        graphs.clock_phases,
        graphs.stiff_clock_phases,
        plants.independent,
        plants.fast_cycle,
        plants.paused_series,
        plants.shared_crews,
        plants.staggered_tests,
        plants.near_ties,
        sequences.cold_standby,
        sequences.two_spares,
        sequences.load_sharing,
        sequences.timer_over_stages,
        sequences.branch_by_age,
        sequences.never_wins,
    )
}

CLOCK_ROUND = [*CLOCK_KINDS, *["clock-phases", "stiff-clock-phases", "independent"] * 2]
"""The kinds of consecutive seeds. The most varied get the most turns."""
