import pytest

from fvsmp.files.folder import Folder
from fvsmp.files.importers import Options, read_source


@pytest.fixture
def read(tmp_path):
    """Writes files, given by their suffix, and reads the first as a source."""

    def write_and_read(files, **options):
        for suffix, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            (tmp_path / f"model{suffix}").write_bytes(data)
        return read_source(Folder(tmp_path), f"model{next(iter(files))}", Options(**options))

    return write_and_read


@pytest.fixture
def rates():
    """A chain's transitions as {(source, target): rate or law}."""

    def listed(chain):
        return {(row["from"], row["to"]): row.get("rate", row.get("after")) for row in chain.transitions}

    return listed
