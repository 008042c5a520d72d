"""The limits of double precision, and the stand-ins for 0 and infinity that stay inside them.

Each constant of the solver says in its first word what depends on it:

    Error   It is part of a bound. A wrong value can make a stated error untrue.
    Cost    It steers the work. Any value gives an honest result, sooner or later.
    Range   It keeps numbers from overflowing, from vanishing, or from dividing by 0.
"""

EPSILON = 2e-16
"""Error: the relative size of one rounding."""
SAME_TIME = 2e-15
"""Error: two times this close, relative to their size, are the same. So 0.1 + 0.2 has come by 0.3."""

INVISIBLE = 1e-280
"""Range: an error this small meets any tolerance, since doubles end soon after."""
SMALLEST = 1e-290
"""Range: the least probability or width that a table holds."""
NEGLIGIBLE = 1e-295
"""Range: smaller flows are dropped, because subnormal numbers are a hundred times slower."""
TINY = 1e-300
"""Range: added to a divisor that may be 0."""
BRIEF = 1e-200
"""Range: a duration below this is none at all. The shortest that a user can give is far longer."""

LARGE = 1e100
"""Range: caps a rate or a duration that is about to be multiplied by another."""
INFINITE_RATE = 1e150
"""Range: stands for an infinite hazard at age 0."""
HUGE = 1e200
"""Range: stands for infinity where it may be multiplied by 0."""
FAR = 1e300
"""Range: stands for an infinite age."""
ENDLESS_VALUE = 1e149
"""Range: a value this large stems from one of the stand-ins above, and is infinite."""
