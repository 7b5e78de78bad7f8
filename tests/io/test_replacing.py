"""Files are replaced whole, with the permissions that they had."""

import os
import stat
from pathlib import Path

import pytest

from sklearn_lapse._files import replace_file, replace_files

WRITERS = pytest.mark.parametrize(
    "write",
    [
        replace_file,
        lambda path, content: replace_files(path.parent, {path.name: content}),
    ],
)
POSIX = pytest.mark.skipif(os.name != "posix", reason="Windows has no modes")


@POSIX
@WRITERS
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_mode_and_has_a_new_time(tmp_path, write, mode):
    (path := tmp_path / "rates.csv").write_bytes(b"old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    write(path, b"new")
    assert path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.stat().st_mtime > 0
    assert list(tmp_path.iterdir()) == [path]


@WRITERS
def test_a_new_file_is_as_open_as_any_other_in_its_folder(tmp_path, write, monkeypatch):
    # On Windows, a file has the access list of the folder in which it was made.
    made_in, move = [], Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda old, new: made_in.append(old.parent) or move(old, new)
    )
    (plain := tmp_path / "plain").write_bytes(b"")
    write(path := tmp_path / "rates.csv", b"new")
    assert made_in == [tmp_path]
    assert path.stat().st_mode == plain.stat().st_mode


def test_a_file_that_is_held_open_leaves_all_as_they_were(tmp_path, monkeypatch):
    before, move = {"a": b"1", "b": b"2"}, Path.replace

    def move_unless_held(old, new):
        if old.name == "b":
            raise PermissionError("held open")
        return move(old, new)

    replace_files(tmp_path, before)
    monkeypatch.setattr(Path, "replace", move_unless_held)
    with pytest.raises(PermissionError, match="held open"):
        replace_files(tmp_path, {"a": b"3", "b": b"4", "c": b"5"})
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == before
