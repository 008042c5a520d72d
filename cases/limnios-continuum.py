"""A semi-Markov process whose states fill the interval [-2, 2], and which is up on [0, 2].

The sojourn in x is Weibull with scale 1 and shape |x| + delta. The next state has the triangular
density (2 - |y|)/4, so half of all jumps stay on their side.

Source: Limnios, "Reliability Measures of Semi-Markov Systems with General State Space" (2012), the
example of section 3. Expected values, for delta = 1 and 0.5: an independent numerical solution.
"""

import fvsmp as fv

# Each measure with its arguments, and its values for delta = 1 and for delta = 0.5.
MEASURES = [
    ("availability", {"t": [0.5, 2]}, [0.8894003915, 0.5091578194], [0.8510942507, 0.5295528733]),
    ("unavailability", {"t": [0.5, 2]}, [0.1105996085, 0.4908421806], [0.1489057493, 0.4704471267]),
    ("rocof", {"t": [0.5, 2]}, [0.4182917927, 0.2963113843], [0.4413069639, 0.3022886152]),
    ("average_availability", {"t": [0.5, 2]}, [0.9612810064, 0.7205203477], [0.9364761381, 0.7193131165]),
    ("reliability", {"t": [0.5, 2]}, [0.8850779907, 0.311263273], [0.8370268159, 0.3262308835]),
    ("failure_rate", {"t": [0.5, 2]}, [0.4715265322, 0.6792735146], [0.5192540065, 0.6183736961]),
    ("mean_residual_life", {"t": [0.5, 2]}, [1.489030907, 1.536002394], [1.818491622, 2.147495704]),
    (
        "maintainability",
        {"initial": -1, "t": [0.5, 2]},
        [0.1149220093, 0.688736727],
        [0.1629731841, 0.6737691165],
    ),
    ("interval_reliability", {"t": 0.5, "s": 0.5}, 0.6503057925, 0.6335961989),
    ("interval_reliability", {"t": 2, "s": 0.5}, 0.3750712597, 0.4001516777),
    ("limiting_interval_reliability", {"s": 0.5}, 0.3713818733, 0.3973662135),
    ("limiting_interval_reliability", {"s": 2}, 0.1409348432, 0.2077731042),
    ("interval_availability", {"windows": [[0, 2, 0.6]]}, 0.6613249732, 0.6631781648),
    ("mttf", {}, 1.798041265, 1.988189702),
    ("mut", {}, 1.823628679, 2.170888818),
    ("mdt", {}, 1.823628679, 2.170888818),
    ("steady_availability", {}, 0.5, 0.5),
    ("steady_rocof", {}, 0.274178623, 0.2303204088),
]


def case(delta=1.0):
    model = fv.Continuum(
        interval=(-2, 2),
        jump=lambda x, y: (2 - abs(y)) / 4,
        sojourn=lambda x: fv.weibull(shape=abs(x) + delta, scale=1),
        up=[(0, 2)],
        initial=1,
    )
    measures = [
        fv.Measure(name, **args, expected={1: at_one, 0.5: at_half}.get(delta))
        for name, args, at_one, at_half in MEASURES
    ]
    return fv.Case(model, measures, title="A continuum of states")
