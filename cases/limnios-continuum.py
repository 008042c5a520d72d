"""A semi-Markov process whose states fill the interval [-2, 2], and which is up on [0, 2].

The sojourn in x is Weibull with scale 1 and shape |x| + delta. The next state has the triangular
density (2 - |y|)/4, so half of all jumps stay on their side.

Source: Limnios, "Reliability Measures of Semi-Markov Systems with General State Space" (2012), the
example of section 3. Expected values, for delta = 1 and 0.5: an independent numerical solution.
"""

import fvsmp as fv


def case(delta=1.0):
    def known(at_one, at_half):
        return {1: at_one, 0.5: at_half}.get(delta)

    model = fv.Continuum(
        interval=(-2, 2),
        jump=lambda x, y: (2 - abs(y)) / 4,
        sojourn=lambda x: fv.weibull(shape=abs(x) + delta, scale=1),
        up=[(0, 2)],
        initial=1,
    )
    measures = [
        fv.Measure(
            "availability",
            t=[0.5, 2],
            expected=known([0.8894003915, 0.5091578194], [0.8510942507, 0.5295528733]),
        ),
        fv.Measure(
            "rocof", t=[0.5, 2], expected=known([0.4182917927, 0.2963113843], [0.4413069639, 0.3022886152])
        ),
        fv.Measure(
            "reliability",
            t=[0.5, 2],
            expected=known([0.8850779907, 0.311263273], [0.8370268159, 0.3262308835]),
        ),
        fv.Measure(
            "failure_rate",
            t=[0.5, 2],
            expected=known([0.4715265322, 0.6792735146], [0.5192540065, 0.6183736961]),
        ),
        fv.Measure(
            "maintainability",
            initial=-1,
            t=[0.5, 2],
            expected=known([0.1149220093, 0.688736727], [0.1629731841, 0.6737691165]),
        ),
        fv.Measure("interval_reliability", t=0.5, s=0.5, expected=known(0.6503057925, 0.6335961989)),
        fv.Measure("interval_reliability", t=2, s=0.5, expected=known(0.3750712597, 0.4001516777)),
        fv.Measure("limiting_interval_reliability", s=0.5, expected=known(0.3713818733, 0.3973662135)),
        fv.Measure("limiting_interval_reliability", s=2, expected=known(0.1409348432, 0.2077731042)),
        fv.Measure(
            "interval_availability", windows=[[0, 2, 0.6]], expected=known(0.6613249732, 0.6631781648)
        ),
        fv.Measure("mttf", expected=known(1.798041265, 1.988189702)),
        fv.Measure("mut", expected=known(1.823628679, 2.170888818)),
        fv.Measure("steady_availability", expected=known(0.5, 0.5)),
        fv.Measure("steady_rocof", expected=known(0.274178623, 0.2303204088)),
    ]
    return fv.Case(model, measures, title="A continuum of states")
