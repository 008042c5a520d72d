"""What an Open-PSA file defines, and which definition a name refers to."""

from collections.abc import Sequence
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt, unknown
from fvsmp.files.importers.open_psa.elements import Element

GATE, BASIC, HOUSE, PARAMETER, GROUP = "gate", "basic-event", "house-event", "parameter", "CCF-group"
EVENTS = (GATE, BASIC, HOUSE)
_IN_TREE = (*(f"define-{kind}" for kind in (*EVENTS, PARAMETER, GROUP)), "define-component")
_CONTENTS = {
    "opsa-mef": ("define-fault-tree", "model-data", "define-CCF-group"),
    "model-data": ("define-basic-event", "define-house-event", "define-parameter"),
    "define-fault-tree": _IN_TREE,
    "define-component": _IN_TREE,
}


class Defined(NamedTuple):
    """`name` is unique in the file: a private one has its path. `path` is that of its container."""

    kind: str
    name: str
    path: tuple[str, ...]
    element: Element


class Definitions:
    """Parameters have names of their own. A member of a common-cause group is a basic event."""

    def __init__(self, root: Element) -> None:
        if root.tag != "opsa-mef":
            raise root.refused("is the root, where an Open-PSA file has <opsa-mef>")
        self.listed: list[Defined] = []
        self.members: dict[str, list[Defined]] = {}
        self._by_name: dict[tuple[bool, str], Defined] = {}
        self._gather(root, (), is_private=False)

    def _gather(self, container: Element, path: tuple[str, ...], is_private: bool) -> None:
        for element in container.children:
            if element.tag not in _CONTENTS[container.tag]:
                raise element.unsupported(f"in <{container.tag}>")
            role = element.attributes.get("role")
            if role not in (None, "public", "private"):
                raise element.refused(f"has the role {excerpt(role)}, which is neither public nor private")
            own_is_private = is_private if role is None else role == "private"
            if element.tag in _CONTENTS:
                inner = path if element.tag == "model-data" else (*path, element.attribute("name"))
                self._gather(element, inner, own_is_private)
                continue
            defined = self._define(element.tag.removeprefix("define-"), element, path, own_is_private)
            if defined.kind == GROUP:
                self.members[defined.name] = self._members(element, path, own_is_private)

    def _members(self, group: Element, path: tuple[str, ...], is_private: bool) -> list[Defined]:
        members = [member for own in group.children if own.tag == "members" for member in own.children]
        for member in members:
            if member.tag != BASIC:
                raise member.unsupported("among <members>")
        return [self._define(BASIC, member, path, is_private) for member in members]

    def _define(self, kind: str, element: Element, path: tuple[str, ...], is_private: bool) -> Defined:
        name = element.attribute("name")
        if "'" in name and '"' in name:
            raise element.refused("has both kinds of quotes in its name")
        dotted = ".".join((*path, name))
        defined = Defined(kind, dotted if is_private else name, path, element)
        for own in dict.fromkeys((dotted, defined.name)):
            first = self._by_name.setdefault(
                (kind == PARAMETER, f"{own} group" if kind == GROUP else own), defined
            )
            if first is not defined:
                raise element.refused(f"defines {excerpt(name)} again, after line {first.element.line}")
        self.listed.append(defined)
        return defined

    def meant_by(self, reference: Element, path: Sequence[str], kinds: Sequence[str]) -> Defined:
        """A name is sought in the container of the reference first, and then as it stands."""
        name = reference.attribute("name")
        for candidate in (".".join((*path, name)), name):
            found = self._by_name.get((kinds == (PARAMETER,), candidate))
            if found and found.kind in kinds:
                return found
            if found:
                raise reference.refused(
                    f"names {excerpt(name)}, which line {found.element.line} defines as a {found.kind}"
                )
        names = [own.name for own in self.listed if own.kind in kinds]
        raise InputError(f"line {reference.line}: {unknown(reference.tag, name, names)}")
