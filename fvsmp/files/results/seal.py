"""A checksum behind the end of an HDF5 file.

The HDF5 library reads a damaged number without complaint, and can loop for ever on damaged text. It
ignores what follows the end that its superblock states, and cuts that off when a program edits the
file. So an edited file loses its seal and still opens, while a damaged one keeps a seal that is wrong.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_MARK = b"fvsmp crc32 "
_SIZE = len(_MARK) + 4
_END_FIELD = {0: 40, 2: 28, 3: 28}
"""Where each version of the superblock states the file's length. The version is the ninth byte."""
_BLOCK = 2**20


def seal(path: Path) -> None:
    """Append the checksum to a closed HDF5 file."""
    with open(path, "rb+") as file:
        file.write(_seal_of(file, path.stat().st_size))


def is_broken(file: BinaryIO) -> bool:
    """Whether the file has a seal that does not fit its content."""
    length = file.seek(0, os.SEEK_END) - _SIZE
    file.seek(0)
    head = file.read(48)
    field = _END_FIELD.get(head[8]) if len(head) == 48 else None
    if field is None or int.from_bytes(head[field : field + 8], "little") != length:
        return False
    return _seal_of(file, length) != file.read()


def _seal_of(file: BinaryIO, length: int) -> bytes:
    """The seal for the first `length` bytes. The file is left at their end."""
    checksum = 0
    file.seek(0)
    for start in range(0, length, _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, length - start)), checksum)
    return _MARK + checksum.to_bytes(4, "little")
