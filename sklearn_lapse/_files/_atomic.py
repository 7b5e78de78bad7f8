"""Writing files whole or not at all.

A file is staged beside its place, where it gets the permissions that any new file
would. A temporary folder is private, and on Windows a file that is moved out stays so.
"""

import os
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from uuid import uuid4


def replace_file(path: Path, content: bytes) -> None:
    """Leave a file that is already there as it was, unless all is written."""
    path = path.resolve()  # a link stays, and its target is replaced
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    with ExitStack() as cleanup:
        _stage(path, content, cleanup).replace(path)


def replace_files(folder: Path, contents: Mapping[str, bytes | None]) -> None:
    """Write several files into a folder, or else leave it as it was. None removes."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        _swap_in({folder / name: content for name, content in contents.items()})
    except BaseException:
        if is_new:
            folder.rmdir()
        raise


def _swap_in(contents: Mapping[Path, bytes | None]) -> None:
    with ExitStack() as cleanup:
        new = [
            (_stage(path, each, cleanup), path)
            for path, each in contents.items()
            if each is not None
        ]
        old = [(path, _spare_name(path)) for path in contents if path.exists()]
        with ExitStack() as undo:  # a spreadsheet may hold one of the files open
            for source, target in old + new:
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
        for _, spare in old:
            _remove(spare)


def _stage(path: Path, content: bytes, cleanup: ExitStack) -> Path:
    """Write the file that is to replace `path`, under another name."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Move it away.")
    staged = _spare_name(path)
    try:
        with staged.open("xb") as file:
            cleanup.callback(_remove, staged)
            if path.exists():  # first, so that private content is never open to others
                _copy_permissions(path, staged)
            file.write(content)
    except OSError as error:
        error.filename = str(path)
        raise
    return staged


def _spare_name(path: Path) -> Path:
    return path.with_name(f".{uuid4().hex[:16]}.tmp")


def _copy_permissions(source: Path, target: Path) -> None:
    """Copy the group, owner, mode and access list, as far as the system lets us."""
    if hasattr(os, "chown"):
        before = source.stat()
        with suppress(OSError):
            os.chown(target, -1, before.st_gid)
            os.chown(target, before.st_uid, -1)
    with suppress(OSError):  # a network drive may have no modes
        shutil.copystat(source, target)


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:  # Windows keeps a file that is marked read-only
        path.chmod(0o600)
        path.unlink()
