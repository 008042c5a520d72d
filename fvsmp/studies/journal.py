"""What an unfinished batch or sweep has done so far, so that it can resume."""

import hashlib
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

from fvsmp.errors import InputError
from fvsmp.files.atomic import check_writable
from fvsmp.files.cases.reading import CaseSource

_SETUP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA cache_size = -512;
CREATE TABLE IF NOT EXISTS finished (key TEXT PRIMARY KEY, result BLOB NOT NULL);
BEGIN IMMEDIATE;
COMMIT;
"""


class Journal:
    """Results by key, on disk. A key holds the `fingerprint` of all that the result depends on."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.kept = False

    def keep(self) -> None:
        """Stay on disk even though the work comes to its end."""
        self.kept = True

    def get(self, key: str) -> bytes | None:
        row = self._database.execute("SELECT result FROM finished WHERE key = ?", (key,)).fetchone()
        return None if row is None else row[0]

    def put(self, entries: Iterable[tuple[str, bytes]]) -> None:
        with self._database:
            self._database.executemany("INSERT OR REPLACE INTO finished VALUES (?, ?)", entries)


@contextmanager
def journal_at(path: Path) -> Iterator[Journal]:
    """The journal in `path`, which is removed if the block ends well. One process holds it at a time."""
    check_writable(path)
    try:
        with closing(_connect(path)) as database:
            journal = Journal(database)
            yield journal
    except sqlite3.Error as problem:
        if problem.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{path}: another process is doing this work; wait, or choose another --out"
            ) from None
        if not isinstance(problem, sqlite3.OperationalError):
            _remove(path)
        cure = "make room, and run it again" if "full" in str(problem) else "run it again"
        raise OSError(f"cannot keep the finished work in {path}: {problem}; {cure}") from None
    if not journal.kept:
        _remove(path)


def _connect(path: Path, repair: bool = True) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0.2, check_same_thread=False)
    try:
        database.executescript(_SETUP)
    except sqlite3.DatabaseError as problem:
        database.close()
        if isinstance(problem, sqlite3.OperationalError) or not repair:
            raise
        _remove(path)  # a damaged journal only costs the work that it held
        return _connect(path, repair=False)
    return database


def _remove(path: Path) -> None:
    for part in (path, path.with_name(f"{path.name}-wal")):
        with suppress(OSError):
            part.unlink()


def fingerprint(source: CaseSource | Callable[..., object], *more: object) -> str:
    """A digest of the case's text, of every file that it refers to, of this program, and of `more`."""
    text, files = (source.text, source.files) if isinstance(source, CaseSource) else ("", {})
    digests = sorted((name, hashlib.sha256(content).hexdigest()) for name, content in files.items())
    return hashlib.sha256(ascii((text, digests, _program(), more)).encode()).hexdigest()[:32]


def may_reuse(source: CaseSource | Callable[..., object], resume: bool | None) -> bool:
    """Python can read anything, so no fingerprint shows that it is unchanged: the user must say so."""
    return isinstance(source, CaseSource) and not source.is_python if resume is None else resume


@cache
def _program() -> str:
    """The source itself, since an editable install changes under one version number."""
    digest = hashlib.sha256()
    for module in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(module.read_bytes())
    return digest.hexdigest()
