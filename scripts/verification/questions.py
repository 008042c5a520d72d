"""What is asked of a random model, and the reference for each value with its own error.

A reference is computed twice, with a fine and a rough effort. Its error is taken as

    doubt = 10 |fine − rough| + 1e-11 |fine|,

and it is used only where that is at most a tenth of the solver's tolerance.
"""

import re
from collections.abc import Iterator
from functools import cache
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from verification.chains import Unknown
from verification.design import NEW
from verification.draws import Dice, short
from verification.integrals import FINE, ROUGH, Array
from verification.measures import MEASURES
from verification.process import Process
from verification.races import DependentRepair
from verification.trial import Trial

SAFETY = 10
ROUND_OFF = 1e-11
SHARP = 1e-7
UNDERFLOW = 1e-250
"""Values between 0 and this are not judged, as their terms may have underflowed."""

ASKED = 0.6
"""The chance that a model is asked for each measure."""
ALONE = 0.4
"""The chance that a curve with named clocks is asked at one time, as the other times steer its solve."""

FROM_DOWN = {"maintainability", "mttr"}
ONE_TIME = {"interval_availability", "interval_breach", "promisable_share"}


class Question(NamedTuple):
    name: str
    arguments: dict[str, Any]

    @property
    def code(self) -> str:
        arguments = re.sub(r"\binf\b", "np.inf", repr(self.arguments))
        return f"solution.quiet_estimate({self.name!r}, {arguments})"


class Reference(NamedTuple):
    """One entry for each time. The value is NaN where it is not known well enough."""

    value: Array
    doubt: Array


def _question(dice: Dice, trial: Trial, name: str) -> Question:
    times, design = trial.times, trial.design
    discount = short(3 / times[-1]) if dice.chance(0.6) else 0.0
    choices = {
        "t": dice.pick(times) if name in ONE_TIME else times,
        "s": times[0],
        "state": dice.whole(0, design.count - 1),
        "reward": "cost",
        "discount": max(discount, 0.05) if discount and design.discrete else discount,
        "alpha": 1 - dice.between(1e-3, 0.8, digits=1),
        "start": dice.pick([0, times[0]]),
        "confidence": dice.pick([0.5, 0.9, 0.99]),
    }
    _, *keys = signature(MEASURES[name]).parameters
    if "p" in keys:
        choices["p"] = dice.pick([1.3e-4, 0.0137, 0.113, 0.613])  # none is a sum of a design's short shares
    if "until_failure" in keys:
        choices["until_failure"] = dice.chance(0.4)
    arguments = {key: choices[key] for key in keys if key != "latest"}
    if arguments.get("discount"):
        arguments["t"] = [*times, np.inf]
    if design.has_clocks and isinstance(arguments.get("t"), list) and dice.chance(ALONE):
        arguments["t"] = dice.pick(arguments["t"])
    if name in FROM_DOWN:
        arguments["initial"] = min(design.down)
    return Question(name, arguments)


def _values(process: Process, question: Question, latest: float) -> Array:
    arguments = {key: value for key, value in question.arguments.items() if key != "initial"}
    if "p" in arguments:
        arguments["latest"] = latest
    timed = [{"t": t} for t in np.ravel(arguments["t"])] if "t" in arguments else [{}]
    values = []
    for time in timed:
        try:
            values.append(MEASURES[question.name](process, **arguments | time))
        except Unknown:
            values.append(np.nan)
    return np.array(values, float)


def _reference(fine: Array, rough: Array) -> Reference:
    size = np.where(np.isinf(fine), 0.0, np.abs(fine))
    doubt = SAFETY * np.where(fine == rough, 0.0, np.abs(fine - rough)) + ROUND_OFF * size
    sharp = (doubt <= SHARP * size) & ((size == 0) | (size > UNDERFLOW))
    return Reference(np.where(sharp, fine, np.nan), doubt + UNDERFLOW)


def questions(trial: Trial, dice: Dice) -> Iterator[tuple[Question, Reference]]:
    """Those for which at least one value is known."""

    @cache
    def processes(initial: int | None) -> list[Process]:
        design = trial.design
        if initial is not None:
            design = design._replace(initial={initial: 1.0}, ages=NEW, clock_ages={})
        return [trial.reference(design, effort) for effort in (FINE, ROUGH)]

    for name in dice.shuffled(list(MEASURES)):
        question = _question(dice, trial, name)
        cannot_start = name in FROM_DOWN and trial.reference is DependentRepair
        if not dice.chance(ASKED) or cannot_start:
            continue
        with np.errstate(all="ignore"):
            twins = processes(question.arguments.get("initial"))
            reference = _reference(*(_values(process, question, trial.times[-1]) for process in twins))
        if not np.isnan(reference.value).all():
            yield question, reference
