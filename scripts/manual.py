"""The examples in the manual, and how they are run. The tests and `pictures.py` both go through here.

A page's blocks run in their order, in one folder that has a copy of `cases/` and `scripts/`:

    with a title       is saved under that name. If that ends in "(part)", its lines must be in the file
    sh                 commands, none of which may fail or warn. One that ends in & goes on in the background
    text               the beginnings of lines that the last commands print, to the digits that are quoted
    json               a part of their JSON
    toml               a case, which must meet its expected values
    python, pycon      one session. A program that defines `case` is a case
"""

import contextlib
import doctest
import io
import json
import math
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import fvsmp as fv
from fvsmp.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LONG_SCRIPTS = (
    "benchmark",
    "verify",
    "verify_decisions",
    "verify_fits",
    "verify_systems",
    "pictures",
    "generate",
)
"""These take minutes or rewrite the clone, so they are only asked for their options."""

_BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
_INSTALLS = re.compile(r"-m venv|pip install|/activate$")
_DASK_PORT = "8786"
_PATIENCE = 120


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page: Path) -> list[Block]:
    return [Block(*found) for found in _BLOCK.findall(page.read_text(encoding="utf-8"))]


class Reader:
    """Does what a page says, in the current folder. Whatever does not hold is an `AssertionError`."""

    def __init__(self) -> None:
        self._printed = ""
        self._session: dict[str, Any] = {}
        self._servers: list[subprocess.Popen[bytes]] = []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]

    def follow(self, page: Path) -> None:
        for folder in ("cases", "scripts"):
            shutil.copytree(ROOT / folder, folder)
        try:
            for block in blocks(page):
                if block.title:
                    self._file(block)
                elif block.language:
                    getattr(self, f"_{block.language}")(block.text)
        finally:
            for server in reversed(self._servers):
                server.terminate()
                server.wait()

    def _file(self, block: Block) -> None:
        name = block.title.removesuffix(" (part)")
        if name == block.title:
            Path(name).write_text(block.text, encoding="utf-8")
        else:
            assert set(block.text.splitlines()) <= set(Path(name).read_text("utf-8").splitlines()), block

    def _sh(self, text: str) -> None:
        self._printed = ""
        for line in text.splitlines():
            if _INSTALLS.search(line):
                check_install(line)
                continue
            program, *words = shlex.split(line.replace(_DASK_PORT, str(self._port)), comments=True)
            if program == "fvsmp":
                self._fvsmp(words)
            elif program == "dask":
                self._start([sys.executable, "-m", program, *words[:-1]])
            elif program == "python":
                run_script(words)
            else:
                {"cd": os.chdir, "cp": shutil.copy, "mkdir": os.mkdir}[program](*words)

    def _fvsmp(self, words: list[str]) -> None:
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main(words)
        assert code == 0 and "warning" not in err.getvalue(), (words, err.getvalue())
        self._printed += out.buffer.getvalue().decode() + err.getvalue()

    def _start(self, command: list[str]) -> None:
        self._servers.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        deadline = time.monotonic() + _PATIENCE
        while True:
            with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", self._port)):
                return
            assert time.monotonic() < deadline, command
            time.sleep(0.1)

    def _text(self, text: str) -> None:
        printed = [line.split() for line in self._printed.splitlines()]
        for quoted in map(str.split, text.splitlines()):
            long_enough = (line for line in printed if len(line) >= len(quoted))
            assert any(all(map(_agrees, line, quoted)) for line in long_enough), (quoted, self._printed)

    def _json(self, text: str) -> None:
        assert _is_part(json.loads(text), json.loads(self._printed.splitlines()[0])), self._printed

    def _toml(self, text: str, suffix: str = ".toml") -> None:
        path = Path("example").with_suffix(suffix)
        path.write_text(text, encoding="utf-8")
        for result in fv.load_case(path).run().results:
            assert result.measure.expected is not None, text
            assert result.estimate.converged and not result.missed, result

    def _python(self, text: str) -> None:
        if "def case(" in text:
            self._toml(text, ".py")
        else:
            exec(text, self._session)

    def _pycon(self, text: str) -> None:
        examples = doctest.DocTestParser().get_doctest(text, self._session, "pycon", None, 0)
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        assert runner.run(examples, clear_globs=False).failed == 0, text
        self._session = examples.globs


def check_install(line: str) -> None:
    """Installing is left to .ci/run, which runs the README's lines. The extras must exist."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for extras in re.findall(r'"\.\[(.*?)\]"', line):
        assert set(extras.split(",")) <= set(project["optional-dependencies"]), line


def run_script(words: list[str]) -> None:
    script, *options = words
    if Path(script).stem not in LONG_SCRIPTS:
        runpy.run_path(script)["main"](options)
        return
    usage = subprocess.check_output([sys.executable, script, "--help"], text=True)
    assert all(word in usage for word in options if word.startswith("--")), words


def _agrees(word: str, quoted: str) -> bool:
    if not (re.fullmatch(r"\d+\.\d+", quoted) and re.fullmatch(r"\d+\.\d+", word)):
        return word == quoted
    return f"{float(word):.{len(quoted.split('.')[1])}f}" == quoted


def _is_part(quoted: Any, whole: Any) -> bool:
    if isinstance(quoted, dict):
        return all(key in whole and _is_part(own, whole[key]) for key, own in quoted.items())
    if isinstance(quoted, list):
        return len(quoted) <= len(whole) and all(map(_is_part, quoted, whole))
    return math.isclose(quoted, whole, rel_tol=1e-5) if isinstance(quoted, float) else quoted == whole
