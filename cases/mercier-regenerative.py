"""Two components in series, where the length of a repair depends on the age at the failure.

At the first failure, at age u, one repairer mends the failed component and overhauls the other,
which takes the share 1 - 1/(1 + u^alpha) of a full repair. Only the sum of the two times matters
to the system, so the overhaul is put first, where `given_previous` sees u.

Source: Mercier, "Availability in Stochastic Models" (Wiley Encyclopedia of Operations Research and
Management Science, 2010), Figure 4. Expected values: an independent numerical solution.
"""

import fvsmp as fv

ALPHA = 1 / 8
LIFE_A, LIFE_B = fv.gamma(shape=2, scale=1 / 2), fv.gamma(shape=2, scale=1 / 4)
REPAIR_A, REPAIR_B = fv.gamma(shape=3, scale=1 / 30), fv.gamma(shape=3.5, scale=1 / 52.5)


def overhaul_a(age):
    return fv.scaled(REPAIR_A, by=1 - 1 / (1 + age**ALPHA))


def overhaul_b(age):
    return fv.scaled(REPAIR_B, by=1 - 1 / (1 + age**ALPHA))


model = fv.Model(
    [
        fv.Transition("up", "overhaul B", LIFE_A),
        fv.Transition("overhaul B", "repair A", fv.given_previous(overhaul_b)),
        fv.Transition("repair A", "up", REPAIR_A),
        fv.Transition("up", "overhaul A", LIFE_B),
        fv.Transition("overhaul A", "repair B", fv.given_previous(overhaul_a)),
        fv.Transition("repair B", "up", REPAIR_B),
    ],
    initial="up",
    up=["up"],
)

measures = [
    fv.Measure("availability", t=[0.1, 0.5], expected=[0.9264967072, 0.7744466082]),
    fv.Measure("unavailability", t=[0.1, 0.5], expected=[0.07350329281, 0.2255533918]),
    fv.Measure("rocof", t=[0.1, 0.5], expected=[1.362381282, 1.915731379]),
    fv.Measure("average_availability", t=[0.1, 0.5], expected=[0.9730026127, 0.8411354829]),
    fv.Measure("reliability", t=[0.1, 0.5], expected=[0.9220035486, 0.2987224102]),
    fv.Measure("failure_rate", t=[0.1, 0.5], expected=[1.476190476, 3.666666667]),
    fv.Measure("mean_residual_life", t=[0.1, 0.5], expected=[0.3364197531, 0.2438271605]),
    fv.Measure("interval_reliability", t=0.1, s=0.2, expected=0.5851449957),
    fv.Measure("interval_reliability", t=1, s=0.5, expected=0.1387075852),
    fv.Measure("limiting_interval_reliability", s=0.1, expected=0.5906859388),
    fv.Measure("mttf", expected=0.4074074074),
    fv.Measure("mut", expected=0.4074074074),
    fv.Measure("mdt", expected=0.1177112484),
    fv.Measure("steady_availability", expected=0.7758387613),
    fv.Measure("steady_rocof", expected=1.904331505),
]
case = fv.Case(model, measures, title="Series system with age-dependent repairs")
