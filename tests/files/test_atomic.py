import errno
import os
import stat

import pytest

from fvsmp import InputError
from fvsmp.files.atomic import check_writable, replacing


def test_the_old_file_stands_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
        assert temporary.suffix == ".csv"
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("problem", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full"), ValueError()])
def test_a_failed_write_leaves_no_trace(tmp_path, problem):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(type(problem)), replacing(path) as temporary:
        temporary.write_text("half")
        raise problem
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_stays_a_link(tmp_path):
    link = tmp_path / "latest"
    link.symlink_to("real")
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    check_writable(pipe)
    with replacing(pipe) as temporary:
        temporary.write_text("through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)
    assert pipe.is_fifo()


def test_places_that_cannot_be_written_are_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a folder"):
        check_writable(tmp_path)
    with pytest.raises(InputError, match="file is not a folder"):
        check_writable(tmp_path / "file" / "result.h5")


def test_only_old_leftovers_are_cleared(tmp_path):
    old, recent = tmp_path / ".fvsmp-unfinished-1.h5", tmp_path / ".fvsmp-unfinished-2.h5"
    old.touch()
    recent.touch()
    os.utime(old, (0, 0))
    check_writable(tmp_path / "result.h5")
    assert list(tmp_path.iterdir()) == [recent]
