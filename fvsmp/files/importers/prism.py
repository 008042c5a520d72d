"""PRISM's explicit files: .tra with .lab, .sta, .srew and .trew beside it, or all in one .pexp."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.chain import Entry, ImportedModel, Options, check_count
from fvsmp.files.importers.explicit import Line, add_labels, chain_of, figure, index, is_discrete
from fvsmp.files.importers.rewards import add_reward

_HEADER = re.compile(
    r"#\s*(transitions|labels|states|state rewards|transition rewards|observations)\s*(?:\((.*)\))?", re.I
)
_STRUCTURE = re.compile(r'#\s*reward structure\b:?\s*(?:"(.*)")?.*', re.I)
SECTIONS = {".lab": "labels", ".sta": "states", ".srew": "state rewards", ".trew": "transition rewards"}


class Section(NamedTuple):
    """`detail` is the kind of model for transitions, and the structure's name for rewards."""

    kind: str
    detail: str | None
    lines: list[Line]


def sections(lines: Iterable[Line], kind: str) -> list[Section]:
    """A file cut at its comment headers. What stands before any is of this `kind`."""
    found = [Section(kind, None, [])]
    structure = None
    for line in lines:
        if not line[1].startswith("#"):
            found[-1].lines.append(line)
        elif named := _STRUCTURE.fullmatch(line[1]):
            structure = named[1]
            found.append(Section(kind, structure, []))
        elif header := _HEADER.fullmatch(line[1]):
            title = header[1].lower()
            found.append(Section(title, structure if title.endswith("rewards") else header[2], []))
    return [section for section in found if section.lines]


def read_transitions(section: Section, options: Options) -> tuple[ImportedModel, list[Entry]]:
    is_discrete(section.detail, options)
    line, header = section.lines[0]
    counts = header.split()
    if len(counts) in (3, 4) and all(count.isdigit() for count in counts):
        is_discrete(section.detail or ("MDP" if len(counts) == 3 else "POMDP"), options)
    if len(counts) != 2 or not counts[0].isdigit():
        raise InputError(f"line {line}: expected the counts of states and transitions, got {excerpt(header)}")
    size = index(counts[0], line)
    check_count("states", size)
    entries = _entries(section, size)
    return chain_of(size, entries, section.detail, options), entries


def _counted(section: Section, size: int) -> int:
    line, header = section.lines[0]
    counts = [index(word, line) for word in header.split()]
    if len(counts) != 2 or counts[0] != size:
        raise InputError(
            f"line {line}: expected the model's {size} states and a count, got {excerpt(header)}"
        )
    check_count("transitions", counts[1])
    return counts[1]


def _check_complete(section: Section, stated: int, found: int) -> None:
    if stated != found:
        raise InputError(
            f"line {section.lines[0][0]} announces {stated} {section.kind}, but {found} follow: "
            "the file is cut short, or was edited without its count"
        )


def _entries(section: Section, size: int) -> list[Entry]:
    """Lines `i j value [action]`, or the row form `i value:j[:action] ...`."""
    stated, entries = _counted(section, size), []
    for line, text in section.lines[1:]:
        first, *rest = text.split()
        source = str(index(first, line, size))
        if all(":" in word for word in rest):
            parts = [word.split(":") for word in rest]
            jumps = [[target, value, *action] for value, target, *action in parts]
        elif len(rest) == 2 or (len(rest) == 3 and not re.match(r"[-+.\d]", rest[2])):
            jumps = [rest]
        else:
            raise InputError(f'line {line}: expected "from to value", got {excerpt(text)}')
        for target, value, *action in jumps:
            entry = Entry(source, str(index(target, line, size)), figure(value, line), line)
            entries.append(entry._replace(action=action[0].strip("[]")) if action else entry)
    _check_complete(section, stated, len(entries))
    return entries


def add_section(chain: ImportedModel, section: Section, entries: list[Entry], unnamed: str) -> None:
    """Add labels, valuations or rewards. A reward structure with no name is called `unnamed`."""
    size = len(chain.states)
    if section.kind == "labels":
        add_labels(chain, section.lines)
    elif section.kind == "states":
        _add_valuations(chain, section)
    elif section.kind == "transition rewards":
        add_reward(chain, section.detail or unnamed, {}, _entries(section, size), entries)
    elif section.kind == "state rewards":
        stated, rates = _counted(section, size), {}
        for line, text in section.lines[1:]:
            words = text.split()
            if len(words) != 2:
                raise InputError(f'line {line}: expected "state reward", got {excerpt(text)}')
            rates[str(index(words[0], line, size))] = figure(words[1], line)
        _check_complete(section, stated, len(rates))
        add_reward(chain, section.detail or unnamed, rates, [], [])
    else:
        raise InputError(f"line {section.lines[0][0]}: a section of {section.kind} does not belong here")


def _add_valuations(chain: ImportedModel, section: Section) -> None:
    chain.variables = section.lines[0][1]
    for line, text in section.lines[1:]:
        state, _, values = text.partition(":")
        chain.valuations["".join(values.split())] = str(index(state.strip(), line, len(chain.states)))
    if len(section.lines) - 1 != len(chain.states):
        raise InputError(f"it lists {len(section.lines) - 1} states, but the model has {len(chain.states)}")
