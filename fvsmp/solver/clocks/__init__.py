"""The engine for several ages at once: finite volumes on (state, age, age, ...).

The density p of a state over the ages x_c of its clocks, which have the speeds v_c and hazards b_c, obeys

    ∂p/∂t + Σ v_c ∂p/∂x_c = −Σ v_c b_c(x_c) p,

and a jump feeds the face on which the new clocks are 0. `wiring` finds the ages, and `lumping` those
that need only be counted. `lines` discretises each one alone, and `axes` shrinks that to a few unknowns. A
state's density is then a tensor with one axis for each age or pool of ages, and `generator` solves with them
all. `balance` gives limits and `evolution` curves, at one order. `engine` raises it until the values agree.
"""
