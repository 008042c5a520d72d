"""Describe what programs can rely on: names, signatures, members, flags and case keys.

Run with a release installed, it prints the JSON that pins that release.
"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module

import fvsmp
import fvsmp.plots
from fvsmp.cli import COMMANDS


def parameters(function):
    """Each as "name", with "=default" if it has one, and a mark for its kind."""
    marks = {"POSITIONAL_ONLY": "/", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": ":", "VAR_KEYWORD": "**"}
    try:
        taken = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return []
    return [
        marks.get(own.kind.name, "") + own.name + ("" if own.default is own.empty else f"={own.default!r}")
        for own in taken
    ]


def members(kind):
    """Its public methods with their parameters, and its other public attributes with None."""
    names = {*dir(kind), *(name for base in kind.__mro__ for name in vars(base).get("__annotations__", ()))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    inherited = {*dir(BaseException), *dir(tuple)} - {"index"}
    found = {name: getattr(kind, name, None) for name in sorted(names - inherited) if name[0] != "_"}
    return {name: parameters(own) if inspect.isfunction(own) else None for name, own in found.items()}


def flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"fvsmp.cli.{command}").configure(parser)
    return {
        spelling: f"nargs={action.nargs} default={action.default!r} required={action.required}"
        for action in parser._actions
        for spelling in action.option_strings or [action.dest]
    }


def surface():
    public = {name: getattr(module, name) for module in (fvsmp, fvsmp.plots) for name in module.__all__}
    classes = {name: own for name, own in public.items() if inspect.isclass(own)}
    return {
        "signatures": {name: parameters(own) for name, own in public.items() if callable(own)},
        "members": {name: members(kind) for name, kind in classes.items()},
        "flags": {command: flags(command) for command in COMMANDS},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
