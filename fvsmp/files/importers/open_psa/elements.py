"""XML as elements that know their line. No entity is expanded, and no other file is opened."""

from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from fvsmp import limits
from fvsmp.errors import InputError, excerpt

_REMARKS = ("label", "attributes")
"""They hold nothing that bears on a value."""


@dataclass(frozen=True, eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)

    def refused(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: <{self.tag:.60}> {cause}")

    def unsupported(self, place: str) -> InputError:
        return self.refused(f"is not supported {place}")

    def attribute(self, name: str) -> str:
        if not self.attributes.get(name, "").strip():
            raise self.refused(f'needs the attribute "{name}"')
        return self.attributes[name].strip()

    def number(self, name: str) -> float:
        text = self.attribute(name)
        try:
            if "_" in text or not abs(value := float(text)) < float("inf"):
                raise ValueError
        except ValueError:
            raise self.refused(f"has {excerpt(text)} as its {name}, which is not a finite number") from None
        return value

    def whole(self, name: str) -> int:
        if (value := self.number(name)) < 0 or not value.is_integer():
            raise self.refused(f"has {value:g} as its {name}, which is not a whole number from 0 on")
        return int(value)

    def truth(self) -> bool:
        text = self.attribute("value")
        if text not in ("true", "false", "1", "0"):
            raise self.refused(f"has {excerpt(text)} as its value, which is neither true nor false")
        return text in ("true", "1")

    def arguments(self, *counts: int) -> list["Element"]:
        """Its children, if they are one of so many."""
        if len(self.children) not in counts:
            expected = " or ".join(map(str, counts))
            raise self.refused(
                f"takes {expected} argument{'s' * (counts != (1,))}, and has {len(self.children)}"
            )
        return self.children


def parse_elements(data: bytes) -> Element:
    """The root, without labels and attribute lists."""
    parser = expat.ParserCreate()
    path = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, parser.CurrentLineNumber)
        if len(path) > limits.FORMULA_NESTING:
            raise element.refused(f"is nested deeper than the limit of {limits.FORMULA_NESTING}; use gates")
        if tag not in _REMARKS:
            path[-1].children.append(element)
        path.append(element)

    def text(content: str) -> None:
        if content.strip() and not any(own.tag in _REMARKS for own in path):
            raise InputError(
                f"line {parser.CurrentLineNumber}: the text {excerpt(content.strip())} stands outside a label"
            )

    def entity(name: str, *_: object) -> NoReturn:
        raise InputError(
            f"line {parser.CurrentLineNumber}: the entity {excerpt(name)} is not expanded; write its text out"
        )

    def document_type(name: str, system_id: str | None, *_: object) -> None:
        # With a definition elsewhere, an unknown entity inside an attribute would be dropped in silence.
        if system_id:
            raise InputError(
                f"line {parser.CurrentLineNumber}: <!DOCTYPE> names a file, which is not opened; remove it"
            )

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, document_type
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(data.lstrip(b" \t") if data.lstrip(b" \t").startswith(b"<") else data, True)
    except expat.ExpatError as problem:
        raise InputError(f"line {problem.lineno}: not valid XML: {expat.ErrorString(problem.code)}") from None
    except InputError:
        raise
    except (LookupError, ValueError) as problem:
        raise InputError(f"line 1: its encoding cannot be read ({problem}); save it as UTF-8") from None
    return path[0].children[0] if path[0].children else path[0]
