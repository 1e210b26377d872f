import errno
import os
import stat
from pathlib import Path

import pytest

from jaxhisto.io.output import atomic_output, check_writable, csv_text, printable

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("old")
    return path


def write(path, text="new", error=None):
    with atomic_output(path) as temporary:
        temporary.write_text(text)
        if error:
            raise error


def test_the_file_changes_only_at_the_end(old):
    with atomic_output(old) as temporary:
        temporary.write_text("new")
        assert (temporary.parent, temporary.suffix) == (old.parent, ".csv")
        assert old.read_text() == "old"
    assert old.read_text() == "new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
        (OSError(errno.ENOSPC, "No space left"), ValueError, "old.csv: No space left"),
        (FileNotFoundError(errno.ENOENT, "No such file", "other"), FileNotFoundError, "other"),
    ],
)
def test_a_failure_leaves_the_old_file_and_no_litter(old, error, raised, message):
    with pytest.raises(raised, match=message):
        write(old, error=error)
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


@posix
def test_permissions_are_the_old_files_or_any_new_files(old):
    new = old.with_name("n" * 250 + ".csv")
    write(new)
    assert new.stat().st_mode == old.stat().st_mode
    old.chmod(0o600)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@posix
def test_a_link_is_followed(old):
    link = old.with_name("link.txt")
    link.symlink_to(old.name)
    write(link)
    assert link.is_symlink()
    assert old.read_text() == "new"


@posix
def test_a_pipe_is_sent_the_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@posix
def test_redirected_standard_output_keeps_its_order(capfd):
    os.write(1, b"before ")
    write("/dev/stdout")
    os.write(1, b" after")
    assert capfd.readouterr().out == "before new after"


@posix
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_refused_under_any_name(old, link):
    other = old.with_name("other.csv")
    link(other, old)
    with pytest.raises(ValueError, match=r"other\.csv: it is the input .*old\.csv"):
        check_writable(other, inputs=["absent", old])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "is a folder"),
        ("results/", "is a folder"),
        ("absent/u.vtu", "no folder .*absent"),
        ("old.csv/u.vtu", "no folder .*old.csv"),
        pytest.param("n" * 300, "too long", marks=posix, id="long"),
    ],
)
def test_a_bad_place_is_refused(old, name, message):
    with pytest.raises(ValueError, match=f"cannot write .*{message}"):
        check_writable(f"{old.parent}/{name}")


@posix
def test_no_permission(old):
    old.chmod(0o444)
    if os.access(old, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(ValueError, match="read-only"):
        write(old)
    old.parent.chmod(0o555)
    with pytest.raises(ValueError, match=r"new\.csv: Permission denied"):
        check_writable(old.with_name("new.csv"))
    old.parent.chmod(0o755)


def test_a_check_leaves_nothing(tmp_path):
    check_writable(tmp_path / "u.vtu")
    assert not list(tmp_path.iterdir())


def test_printable():
    assert printable("a\x1b]0;t\x07\x9b\r\u202e\udcff") == r"a\x1b]0;t\x07\x9b\r\u202e\udcff"
    assert printable("température θ\xa0温度 C:\\a") == "température θ\xa0温度 C:\\a"


@pytest.mark.parametrize("text", ["=1+1", "-x+y", "+x", "@a", "  =1", "＝1"])
def test_csv_text_marks_what_a_spreadsheet_would_run(text):
    assert csv_text(text) == "'" + text


def test_csv_text_cannot_start_another_cell():
    assert csv_text("\t=1\r=2") == r"\t=1\r=2"
