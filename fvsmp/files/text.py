"""Files as people save them, turned into text. Every reader comes through here."""

import codecs
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.progress import progress

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950, 850)),
    "mac_roman",
    "latin-1",
)
_SLOW_BYTES = 200_000
"""A workbook of this size takes about a second to understand."""


def read_bytes(path: Path) -> bytes:
    """The content of a file that is within the size limit."""
    try:
        if path.is_dir():
            raise InputError("this is a folder, not a file")
        size = path.stat().st_size
        if size <= limits.FILE_BYTES:
            with path.open("rb") as stream:
                # A pipe or a device states no size.
                data = stream.read((size or limits.FILE_BYTES) + 1)
            size = len(data)
    except FileNotFoundError:
        raise InputError(f"no such file{_likely_file(path)}") from None
    except OSError as problem:
        raise InputError(f"cannot be read: {problem.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("this is not a file's name") from None
    check_size(size)
    if size > _SLOW_BYTES:
        progress(f"reading {path.name}")
    return data


def check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"the file exceeds the limit of {limits.FILE_BYTES / 1e6:g} MB; "
            "give the data or the model in Python, or lump states that act alike"
        )


def _likely_file(path: Path) -> str:
    from difflib import get_close_matches

    if any(character < " " for character in str(path)):
        return ". In a TOML string a backslash starts an escape: write the path with /"
    try:
        names = {other.name.casefold(): other.name for other in path.parent.iterdir()}
    except OSError:
        return ""
    close = get_close_matches(path.name.casefold(), names, n=1, cutoff=0.75)
    return f'. Did you mean "{names[close[0]]}"?' if close else ""


def decode(data: bytes, encoding: str | None = None, words: Collection[str] = ()) -> str:
    """The text, with plain line ends and no byte-order mark.

    A file that is not Unicode does not name its code page. The one that reveals most of `words`,
    the names that a case expects in it, is taken; with none to go by, the one that it looks like.

    >>> decode("отказ\\r\\n".encode("cp1251"), words=["отказ"])
    'отказ\\n'
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}"; use a name such as "cp1250"') from None
    except ValueError as problem:
        if encoding:
            raise InputError(f"the file is not valid {encoding}: {problem}") from None
        text = _from_code_page(data, [word for word in words if not word.isascii()][:100])
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file")
    # Old Windows tools end a file with Ctrl-Z, and text mode can double the carriage return.
    return re.sub("\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a"))


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if 8 * abs(odd - even) > min(len(data), 4000):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_code_page(data: bytes, words: list[str]) -> str:
    best, most = "", -1
    for text in _readings(data):
        found = sum(word in text for word in words)
        if found > most:
            best, most = text, found
        if most == len(words):
            break
    return best


def _readings(data: bytes) -> Iterator[str]:
    """The texts that the bytes may be, the likeliest first: UTF-8 with a few Western bytes pasted in."""
    sound = data.decode(errors="ignore")
    encoded = len(sound) - len(sound.encode("ascii", "ignore"))
    if encoded >= len(data) - len(sound.encode()):
        yield re.sub(
            "[\udc80-\udcff]",
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
            data.decode(errors="surrogateescape"),
        )
    for page in dict.fromkeys((_likely_page(data), *_CODE_PAGES)):
        with suppress(UnicodeDecodeError):
            yield data.decode(page)


def _likely_page(data: bytes) -> str:
    """Western text has no long runs of bytes beyond ASCII. Cyrillic ones spell words, in a regular case."""
    if re.search(rb"(?:[\x81-\x90][\x40-\xfc]){3}", data):
        return "cp932"
    words = [run.decode("cp1251") for run in re.findall(rb"[\xa1-\xff]{4,}", data)]
    if not words:
        return "cp1252"
    regular = sum(word.isalpha() and (word[1:].islower() or word.isupper()) for word in words)
    return "cp1251" if 2 * regular >= len(words) else "cp936"
