import os
import stat

import pytest

from beamctl.core.errors import InputError
from beamctl.core.textfiles import UNKNOWN_LETTER, check_writable, read_text, write_atomically

TEXT = "port,name\n0,Zoë 東\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "files").mkdir()
    return tmp_path / "files" / "file.txt"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(path, encoding, mark, line_end):
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path, 2**20) == TEXT


def test_a_code_page_is_not_guessed(path):
    path.write_bytes("é 45°".encode("cp1252"))
    assert read_text(path, 2**20) == f"{UNKNOWN_LETTER} 45°"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04\x14\0", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text"),
        (b"1" * 2**21, "1 MiB"),
    ],
    ids=["xlsx", "png", "large"],
)
def test_what_is_not_readable_text_is_refused(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(path, 2**20)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_no_other(path, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    path.write_text("good")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(path, "new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["good"]


@posix_only
def test_a_link_and_its_files_permissions_are_kept(path, tmp_path):
    path.write_text("old")
    path.chmod(0o640)
    link = tmp_path / "current"
    link.symlink_to(path)
    check_writable(link)
    write_atomically(link, "new")
    assert link.is_symlink() and path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(path):
    os.mkfifo(path)
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(path, "words")
        assert reader.read() == "words" and path.is_fifo()


def test_unwritable_places_are_refused(path):
    path.write_text("kept")
    path.chmod(0o444)
    for place in (path, path.parent, path.parent / "missing" / "file"):
        with pytest.raises(InputError, match="Cannot write"):
            check_writable(place)
        with pytest.raises(InputError, match="Cannot write"):
            write_atomically(place, "new")
    assert path.read_text() == "kept"
