"""Writing files whole or not at all."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory


def replace_file(path: Path, content: bytes) -> None:
    """Leave a file that is already there as it was, unless all is written."""
    path = path.resolve()  # a link stays, and its target is replaced
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    with TemporaryDirectory(dir=path.parent) as folder:
        (partial := Path(folder) / path.name).write_bytes(content)
        partial.replace(path)


def replace_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write several files into a folder, or else leave it as it was."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(dir=folder) as scratch:
            _swap_in(folder, Path(scratch), contents)
    except BaseException:
        if is_new:
            folder.rmdir()
        raise


def _swap_in(folder: Path, scratch: Path, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{folder / name} is a folder. Move it away.")
        (scratch / name).write_bytes(content)
    moves = [
        (folder / name, scratch / f"old {name}")
        for name in contents
        if (folder / name).exists()
    ]
    moves += [(scratch / name, folder / name) for name in contents]
    with ExitStack() as undo:  # a spreadsheet may hold one of the files open
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
