"""The largest inputs that fvsmp takes. Each is checked before anything is allocated."""

STATES = 500_000
UNITS = 100_000
"""Units of one system."""
DIAGRAM_NODES = 8_000_000
"""Nodes of one decision diagram, with those that are made on the way to it: under 1 GB."""
COMMON_CAUSE_MEMBERS = 12
"""Members of a common-cause group that has an event for each subset."""
TIMES = 1_000_000
"""Times in one measure."""
MOMENT_STEPS = 20_000
LATTICE_STEPS = 2_000_000
"""Steps of the upwind scheme, and the horizon in discrete time."""
SNAPSHOTS = 20_000
SNAPSHOT_VALUES = 1_000_000_000
"""Snapshots times age cells, over all states: 8 GB before compression."""
CLOCK_DENSITY_VALUES = 30_000_000
"""Times times cells, over all states and over each named clock and any two."""
SWEEP_POINTS = 1_000_000
SWEEP_VALUES = 1_000_000_000
"""Points times the values asked at each."""
SAMPLED_VALUES = 50_000_000
"""The same in a study of uncertainty, which holds them in memory."""
DEGREE = 7
ORDER = 64
"""Unknowns along the age of one clock, where the user fixes them."""
PHASES = 200
"""Phases of one phase-type law."""
WEIBULL_SHAPE = 100_000
SHARPEST = 1e-7
"""The least deviation of a gamma or lognormal law, over its mean."""
SPEED = 1e12
"""How much faster or slower than time a clock may age, unless it is paused."""
FINEST_TOLERANCE = 1e-13
SHORTEST_TIME = 1e-100
LONGEST_TIME = 1e100
"""Times and the scales of laws lie between these two, which leaves room for their products."""
FILE_BYTES = 100_000_000
"""One case file, table or export; for a workbook, its unpacked size."""
TRANSITIONS = 2_000_000
"""Transitions in one imported file."""
CELLS = 25_000_000
"""Cells of one table, the empty ones included."""
FITTED_STATES = 200
"""States or failure modes in one table of field data."""
FORMULA_LENGTH = 1_000_000
FORMULA_NESTING = 50
FORMULA_NUMBERS = 2_000_000
"""Numbers in one formula's lists, with its parameters written out."""
CASE_NUMBERS = 20_000_000
"""Numbers in all the lists that the formulas of one case take and give."""
FORMULA_LAWS = 1_000
AGE_TERMS = 5_000
"""Numbers and operations in one formula of the age."""
SIMULATED_PATHS = 1_000_000_000
SIMULATED_POINTS = 20_000
"""Values in one simulated measure."""
SIMULATED_JUMPS = 4_000_000
"""Jumps on one simulated path."""
SIMULATED_TABLE = 20_000_000
"""Numbers in one of the simulator's tables."""
