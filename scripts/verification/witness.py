"""Puts questions to the solver, through its public interface alone, and records whatever happens."""

import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from typing import NamedTuple, NoReturn

import numpy as np

import fvsmp as fv
from verification.design import Design
from verification.integrals import Array
from verification.questions import Question


class Outcome(Enum):
    WITHIN = "Within error"
    WARNED_WITHIN = "Warned, within"
    WARNED_OUTSIDE = "Warned, outside"
    SIMULATED_WITHIN = "Simulated, within"
    SIMULATED_NEAR = "Simulated, within twice"
    UNDEFINED = "Undefined"
    REFUSED = "Refused"
    WRONG = "Wrong in silence"
    TOO_SLOW = "Out of time"


class Answer(NamedTuple):
    """The solver's values, one for each time. Where it gave none, `absent` tells what that counts as."""

    value: Array
    error: Array
    missing: Array
    note: str
    absent: Outcome = Outcome.UNDEFINED

    @property
    def simulated(self) -> bool:
        """If so, the error is a 99% half-width."""
        return "a simulation of" in self.note


class OutOfTime(BaseException):
    """It is no Exception, so that the solver cannot catch it."""


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Of processor time. Without an interval timer, as on Windows, a question that has begun is finished."""

    def interrupt(*_: object) -> NoReturn:
        raise OutOfTime

    if seconds <= 0:
        raise OutOfTime
    if np.isinf(seconds) or not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@cache
def _compile_kernels() -> None:
    """So that no model is charged for it."""
    transitions = [fv.Transition(0, 1, fv.weibull(2, 1)), fv.Transition(1, 0, rate=1)]
    solution = fv.solve(fv.Model(transitions, initial=0, down=[1]))
    solution.availability(1)
    solution.mttf()
    solution.interval_availability(t=1, alpha=0.5)


@cache
def _compile_clock_kernels() -> None:
    wear = {"law": fv.weibull(2, 1), "clock": "wear"}
    transitions = [fv.Transition(0, 2, **wear), fv.Transition(1, 2, **wear), fv.Transition(2, 0, rate=1)]
    transitions += [fv.Transition(state, 1 - state, fv.weibull(3, 1)) for state in range(2)]
    # A crash here will be met again, and reported, with a model that is judged.
    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        solution = fv.solve(fv.Model(transitions, initial=0, down=[2]))
        solution.availability(1)
        solution.mttf()
        solution.interval_availability(t=1, alpha=0.5)


class Witness:
    """Answers from one solution, for `patience` seconds in all."""

    def __init__(self, design: Design, patience: float) -> None:
        _compile_kernels()
        if design.has_clocks:
            _compile_clock_kernels()
        self.design, self.patience = design, patience
        self.seconds = 0.0
        self.solution: fv.Solution | None = None

    def _estimate(self, question: Question) -> fv.Estimate:
        began = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore"), at_most(self.patience):
                self.solution = self.solution or fv.solve(self.design.model())
                return self.solution.quiet_estimate(*question)
        except OutOfTime:
            self.patience = 0
            raise
        finally:
            spent = time.process_time() - began
            self.patience -= spent
            self.seconds += spent

    def ask(self, question: Question) -> Answer:
        count = np.size(question.arguments.get("t", 0))
        nothing = np.full(count, np.nan), np.full(count, np.nan), np.ones(count, bool)
        try:
            estimate = self._estimate(question)
        except OutOfTime:
            return Answer(*nothing, "", Outcome.TOO_SLOW)
        except fv.InputError as refusal:
            return Answer(*nothing, str(refusal), Outcome.REFUSED)
        except Exception as crash:
            return Answer(*nothing, f"crash: {crash!r}", Outcome.WRONG)

        note = estimate.note or ("" if estimate.converged else "not converged")
        absent = Outcome.UNDEFINED if estimate.note else Outcome.WRONG
        if estimate.value is None:
            return Answer(*nothing, note, absent)
        if estimate.converged and self.design.has_clocks:
            note = ""  # A remark on the method excuses nothing.
        value, error = np.ma.ravel(estimate.value), np.ma.ravel(estimate.error)
        error = np.broadcast_to(np.ma.filled(error, np.nan), count)
        return Answer(np.ma.filled(value, np.nan), error, np.ma.getmaskarray(value), note, absent)
