"""Cases that are Python files. Reading one runs it."""

import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from fvsmp import units
from fvsmp.case import Case
from fvsmp.errors import InputError
from fvsmp.files.cases.neighbours import Neighbours
from fvsmp.files.formulas.scope import Scope
from fvsmp.syntax import names_in


class Program:
    """A file that defines `case`: a Case, or a function whose keyword arguments are its parameters."""

    def __init__(self, text: str, path: Path) -> None:
        module = ModuleType(f"_fvsmp_case_{abs(hash((text, path))):x}")
        module.__file__ = self._file = str(path)
        sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
        self._neighbours = Neighbours(path.parent)
        with self._running():
            exec(compile(text, self._file, "exec"), vars(module))
        self._case = getattr(module, "case", None)
        self.parameters: dict[str, Any] = {}
        if callable(self._case):
            for name, parameter in inspect.signature(self._case).parameters.items():
                if parameter.default is parameter.empty:
                    raise InputError(f'the parameter "{name}" of case() needs a default value')
                self.parameters[name] = parameter.default
        elif not isinstance(self._case, Case):
            raise InputError('the file must define "case": an fvsmp.Case, or a function that returns one')

    def case(self, overrides: Mapping[str, Any], name: str = "", text: str = "") -> Case:
        """The case, with the `name` and the `text` of its file."""
        case, values = self._case, self._values(overrides)
        if callable(case):
            with self._running():
                case = case(**values)
        if not isinstance(case, Case):
            raise InputError(f"case() must return an fvsmp.Case, got {case!r:.60}")
        plain = {key: v if isinstance(v, (int, float, str)) else repr(v) for key, v in values.items()}
        return case._from_file(name=name, text=text, parameters=plain)

    def _values(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Text is a formula, unless the default is text too. A whole default keeps whole values whole."""
        values = {**self.parameters, **overrides}
        for name, given in overrides.items():
            if isinstance(self.parameters[name], bool) and str(given).lower() in ("true", "false"):
                values[name] = str(given).lower() == "true"
        formulas = {
            name: values[name]
            for name in overrides
            if isinstance(values[name], str) and not isinstance(self.parameters[name], str)
        }
        if formulas:
            numbers = {name: value for name, value in values.items() if type(value) in (int, float)}
            scope = Scope(numbers | formulas, time_unit=self._time_unit(formulas))
            values.update({name: scope[name] for name in formulas})
        for name, value in values.items():
            if isinstance(self.parameters[name], int) and isinstance(value, float) and value.is_integer():
                values[name] = int(value)
        return values

    def _time_unit(self, formulas: Mapping[str, str]) -> str:
        """Only a built case tells its unit, so one is built from the defaults if a formula needs it."""
        names = {name for formula in formulas.values() for name in names_in(formula)}
        if names & units.FORMULA_NAMES <= self.parameters.keys():
            return ""
        return self.case({}).time_unit

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Run the file's code as a script's: it can import its neighbours. What it prints is no result."""
        try:
            with self._neighbours.importable(), redirect_stdout(sys.stderr):
                yield
        except SyntaxError as problem:
            raise InputError(f"line {problem.lineno}: not valid Python: {problem.msg}") from None
        except (Exception, SystemExit) as problem:
            frames = traceback.walk_tb(problem.__traceback__)
            lines = [line for frame, line in frames if frame.f_code.co_filename == self._file]
            kind = "" if isinstance(problem, InputError) else f"{type(problem).__name__}: "
            raise InputError(f"{f'line {lines[-1]}: ' if lines else ''}{kind}{problem}") from problem
