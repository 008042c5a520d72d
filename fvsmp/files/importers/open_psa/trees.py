"""The gates of an Open-PSA file as formulas, and the components that its top event depends on."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from fvsmp import units
from fvsmp.errors import InputError, excerpt, excerpts, unknown
from fvsmp.files.cases.schema import Document
from fvsmp.files.importers.open_psa.common_causes import distribution_of, shares_by_size
from fvsmp.files.importers.open_psa.definitions import (
    BASIC,
    EVENTS,
    GATE,
    GROUP,
    HOUSE,
    PARAMETER,
    Defined,
    Definitions,
)
from fvsmp.files.importers.open_psa.elements import Element, parse_elements
from fvsmp.files.importers.open_psa.events import Expressions
from fvsmp.model.classes import components, reachable
from fvsmp.model.plant.formulas import quoted

_LISTED = 8


class FaultTree(NamedTuple):
    """`components` are tables of a case file. That of an event with no expression is empty."""

    top: str
    gates: dict[str, str]
    components: dict[str, Document]
    lines: dict[str, int]
    account: str
    remarks: list[str]


def read_fault_tree(data: bytes, top: str | None, time_unit: str) -> FaultTree:
    """`top` is needed if several gates could be that. Times are converted to a known `time_unit`."""
    base = units.unit_named(time_unit)
    hour = units.ratio("hour", base) if base else 1.0
    return _Translation(Definitions(parse_elements(data)), hour).tree(top)


class _Translation:
    def __init__(self, definitions: Definitions, hour: float) -> None:
        self._definitions, self._expressions = definitions, Expressions(definitions, hour)
        self._gates: dict[str, str] = {}
        self._components: dict[str, Document] = {}
        self._uses: dict[str, list[str]] = {own.name: [] for own in definitions.listed if own.kind in EVENTS}
        self._lines = {own.name: own.element.line for own in definitions.listed if own.kind in EVENTS}
        for defined in definitions.listed:
            self._translate(defined)

    def _translate(self, defined: Defined) -> None:
        kind, name, path, element = defined
        if kind == GROUP:
            self._common_causes(defined)
        elif kind == GATE:
            self._gates[name] = self._formula(element.arguments(1)[0], defined, name)
        elif kind == HOUSE:
            self._gates[name] = self._constant(element.arguments(1)[0]) if element.children else "false"
        elif kind == PARAMETER:
            self._expressions.check(element.arguments(1)[0], path)
        elif kind == BASIC and element.tag != BASIC:  # and not a member of a group
            given = element.arguments(0, 1)
            self._components[name] = self._expressions.component(given[0], path) if given else {}

    def _constant(self, element: Element) -> str:
        if element.tag != "constant":
            raise element.unsupported("in a house event")
        return "true" if element.truth() else "false"

    def _new_name(self, wanted: str, line: int) -> str:
        name, number = wanted, 1
        while name in self._uses:
            number += 1
            name = f"{wanted}_v{number}"
        self._uses[name], self._lines[name] = [], line
        return name

    def _use(self, user: str, name: str) -> str:
        self._uses[user].append(name)
        return quoted(name)

    def _formula(self, element: Element, gate: Defined, user: str) -> str:
        """For the definition of `gate`, as a part of the formula with the name `user`."""
        tag = element.tag
        if tag in (*EVENTS, "event"):
            element.arguments(0)
            kind = element.attributes.get("type") if tag == "event" else tag
            return self._use(
                user, self._definitions.meant_by(element, gate.path, [kind] if kind else EVENTS).name
            )
        if tag == "constant":
            return self._constant(element)
        if tag not in ("and", "or", "not", "nand", "nor", "xor", "iff", "imply", "atleast", "cardinality"):
            raise element.unsupported("in a gate")
        if not element.children:
            raise element.refused("needs some arguments")
        if tag in ("not", "iff", "imply"):
            element.arguments(1 if tag == "not" else 2)
        children = element.children
        if tag in ("xor", "iff", "cardinality"):  # they name each input twice
            return self._repeating(element, [self._named(own, gate, user) for own in children], gate, user)
        inputs = [self._formula(own, gate, user) for own in children]
        if tag == "atleast":
            return _at_least(element, element.whole("min"), inputs)
        if tag in ("not", "imply"):
            return f"not {inputs[0]}" if tag == "not" else f"any(not {inputs[0]}, {inputs[1]})"
        return f"{'not ' * tag.startswith('n')}{'all' if tag.endswith('and') else 'any'}({', '.join(inputs)})"

    def _named(self, element: Element, gate: Defined, user: str) -> str:
        """A name for a formula, which becomes a gate unless it is one name."""
        if not element.children:
            return self._formula(element, gate, user)
        name = self._new_name(f"{gate.name}_line{element.line}", element.line)
        self._gates[name] = self._formula(element, gate, name)
        return self._use(user, name)

    def _repeating(self, element: Element, inputs: list[str], gate: Defined, user: str) -> str:
        if element.tag == "cardinality":
            least, most = element.whole("min"), element.whole("max")
            if least > most:
                raise element.refused("has a min above its max")
            enough = _at_least(element, least, inputs)
            if most >= len(inputs):
                return enough
            return f"all({enough}, not {_at_least(element, most + 1, inputs)})"
        odd = inputs[0]
        for number, other in enumerate(inputs[1:], 2):
            odd = f"any(all({odd}, not {other}), all(not {odd}, {other}))"
            if number < len(inputs):
                name = self._new_name(f"{gate.name}_line{element.line}", element.line)
                self._gates[name], odd = odd, self._use(user, name)
        return odd if element.tag == "xor" else f"not {odd}"

    def _common_causes(self, group: Defined) -> None:
        """Where Q changes with time, an event is one of the probability Q and one of its share, together."""
        members, element = [own.name for own in self._definitions.members[group.name]], group.element
        whole = self._expressions.component(distribution_of(element), group.path)
        shares = shares_by_size(element, len(members), lambda own: self._expressions.number(own, group.path))
        causes: dict[str, list[str]] = {member: [] for member in members}
        for size, share in shares.items():
            for subset in combinations(members, size):
                label = "all" if size == len(members) else "_".join(subset)
                name = self._new_name(f"{group.name}_{label}", element.line)
                if "probability" in whole:
                    self._components[name] = {"probability": share * whole["probability"]}
                else:
                    law, part = (self._new_name(f"{name}_{own}", element.line) for own in ("law", "share"))
                    self._components |= {law: whole, part: {"probability": share}}
                    self._gates[name] = f"all({self._use(name, law)}, {self._use(name, part)})"
                for member in subset:
                    causes[member].append(self._use(member, name))
        self._gates |= {
            member: f"any({', '.join(own)})" if own else "false" for member, own in causes.items()
        }

    def _top(self, wanted: str | None) -> str:
        gates = [own.name for own in self._definitions.listed if own.kind == GATE]
        if wanted is not None:
            if wanted not in gates:
                raise unknown("gate", wanted, gates)
            return wanted
        used = {name for own in self._uses.values() for name in own}
        tops = [name for name in gates if name not in used]
        if not tops:
            raise InputError("it defines no gate")
        if len(tops) > 1:
            cure = 'name one, as down = "..." in a case or as --down in convert'
            raise InputError(f"several gates could be the top: {excerpts(tops, _LISTED)}; {cure}")
        return tops[0]

    def _check_rings(self) -> None:
        names = list(self._uses)
        index = {name: number for number, name in enumerate(names)}
        uses = [[index[name] for name in own] for own in self._uses.values()]
        for members in components(uses):
            if len(members) > 1 or members[0] in uses[members[0]]:
                ring = [names[number] for number in sorted(members)]
                line = self._lines[ring[0]]
                raise InputError(f"line {line}: the gates form a ring: {excerpts(ring, _LISTED)}")

    def tree(self, wanted: str | None) -> FaultTree:
        self._check_rings()
        top = self._top(wanted)
        needed = set(reachable(self._uses, [top]))  # type: ignore[arg-type, list-item]
        gates = {name: formula for name, formula in self._gates.items() if name in needed}
        events = {name: table for name, table in self._components.items() if name in needed}
        if not events:
            raise InputError(f"the gate {excerpt(top)} depends on no basic event")
        account = f"an Open-PSA fault tree of {len(events):,} events, with the top {excerpt(top)}"
        if self._expressions.has_deviates:
            account += "; each deviate counts with its mean"
        if any("test" in own for own in events.values()):
            account += "; exactly at a test, a value is that just after it"
        unused = [name for name in self._components if name not in needed]
        remarks = []
        if unused and wanted is None:
            remarks.append(f"the top does not depend on {excerpts(unused, _LISTED)}")
        return FaultTree(top, gates, events, self._lines, account, remarks)


def _at_least(element: Element, needed: int, inputs: Sequence[str]) -> str:
    if needed > len(inputs):
        raise element.refused(f"asks for {needed} of only {len(inputs)}")
    return f"at_least({needed}, {', '.join(inputs)})"
