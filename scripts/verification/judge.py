"""Judges each value of a random model against its reference and against the identities.

A value is wrong in silence if it is converged and has no note, and yet

    |value − reference| > its stated error + the reference's own error.

So is a crash, a NaN, a missing value without a note, and a probability outside [0, 1]. A simulated value
states a 99% half-width, and is wrong beyond twice that, which chance gives once in four million.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from verification.design import STEADY
from verification.draws import Dice
from verification.kinds import FIRST_WITH_CLOCKS, draw, kind_of
from verification.questions import Question, Reference, questions
from verification.trial import Trial
from verification.witness import Answer, Outcome, Witness

PROBABILITIES = ("ability", "interval_breach", "promisable_share")
"""The names of all measures that are probabilities end in one of these."""

LAST_DIGIT = 4e-16

PATIENCE = 8.0
"""The solver's seconds for one model. Values that it has not given by then are counted, but not judged."""
PATIENCE_WITH_CLOCKS = 30.0

HALF_WIDTHS = 2

AFRESH = "asked first"


class Finding(NamedTuple):
    """The judgement of one value. `identity` is empty if the reference is independent."""

    question: Question
    position: int
    outcome: Outcome
    value: float
    error: float
    reference: float
    doubt: float
    note: str
    identity: str

    def __str__(self) -> str:
        name = self.question.name
        times = np.ravel(self.question.arguments.get("t", []))
        asked = f"{name}(t={times[self.position]})" if len(times) else name
        source = self.identity or "reference"
        figures = f"{self.value:.13g} ± {self.error:.1e}, {source} {self.reference:.13g} ± {self.doubt:.1e}"
        return f"{asked} = {figures}" + (f"; {self.note}" if self.note else "")


class Verdict(NamedTuple):
    seed: int
    kind: str
    code: str
    findings: list[Finding]
    seconds: float
    """What the solver took, of processor time."""

    @property
    def wrong(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.outcome is Outcome.WRONG]


def outcome(name: str, answer: Answer, reference: Reference, position: int) -> Outcome:
    if answer.missing[position]:
        return answer.absent
    value, error = float(answer.value[position]), float(answer.error[position])
    truth, doubt = float(reference.value[position]), float(reference.doubt[position])
    if np.isnan(value) or np.isnan(error) or (name.endswith(PROBABILITIES) and not 0 <= value <= 1):
        return Outcome.WRONG
    within = value == truth or abs(value - truth) <= error + doubt
    if answer.simulated:
        if within:
            return Outcome.SIMULATED_WITHIN
        return Outcome.SIMULATED_NEAR if abs(value - truth) <= HALF_WIDTHS * error + doubt else Outcome.WRONG
    if answer.note:
        return Outcome.WARNED_WITHIN if within else Outcome.WARNED_OUTSIDE
    return Outcome.WITHIN if value == truth or (within and np.isfinite(error)) else Outcome.WRONG


def _compare(
    question: Question, answer: Answer, reference: Reference, identity: str = ""
) -> Iterator[Finding]:
    for position in np.flatnonzero(~np.isnan(reference.value)).tolist():
        result = outcome(question.name, answer, reference, position)
        figures = (float(own[position]) for own in (answer.value, answer.error, *reference))
        yield Finding(question, position, result, *figures, answer.note, identity)


def _equal(
    witness: Witness, question: Question, other: Question, complement: bool = False
) -> Iterator[Finding]:
    """One answer equals the other, or 1 minus it. A warning on either side excuses a miss."""
    answer, known = witness.ask(question), witness.ask(other)
    value, doubt, _ = np.broadcast_arrays(known.value, known.error, answer.value)
    if complement:
        value, doubt = 1 - value, doubt + LAST_DIGIT
    identity = f"1 − {other.name}" if complement else other.name
    if known.simulated:
        doubt = HALF_WIDTHS * doubt
    # The solver's own warning comes first, as it excuses more than a simulation does.
    warned = [own.note for own in (answer, known) if own.note and not own.simulated]
    answer = answer._replace(note=warned[0] if warned else answer.note or known.note)
    yield from _compare(question, answer, Reference(value, doubt), identity)


def _identities(trial: Trial, witness: Witness) -> Iterator[Finding]:
    design, times = trial.design, {"t": trial.times}
    for name in ("availability", "reliability"):
        yield from _equal(witness, Question(name, times), Question(f"un{name}", times), complement=True)
    if design.initial == STEADY:
        over_time = Question("unavailability", {"t": [0, *trial.times]})
        yield from _equal(witness, over_time, Question("steady_unavailability", {}))
    elif set(design.initial) <= design.up:
        yield from _equal(witness, Question("mean_residual_life", {"t": 0}), Question("mttf", {}))


def _afresh(witness: Witness, question: Question, answer: Answer) -> Iterator[Finding]:
    """An answer must be the same to the last bit as that of a solution that was asked nothing before."""
    exact = np.zeros(len(answer.value))
    fresh = Witness(witness.design, witness.patience).ask(question)
    yield from _compare(
        question, answer._replace(error=exact, note=""), Reference(fresh.value, exact), AFRESH
    )


def judge(seed: int, patience: float | None = None) -> Verdict:
    if patience is None:
        patience = PATIENCE if seed < FIRST_WITH_CLOCKS else PATIENCE_WITH_CLOCKS
    with np.errstate(all="ignore"):
        trial = draw(seed)
    witness = Witness(trial.design, patience)
    findings, last = [], None
    for question, reference in questions(trial, Dice(seed)):
        answer = witness.ask(question)
        findings += _compare(question, answer, reference)
        last = question, answer
    findings += _identities(trial, witness)
    if last:
        findings += _afresh(witness, *last)
    return Verdict(seed, kind_of(seed), trial.design.code, findings, witness.seconds)
