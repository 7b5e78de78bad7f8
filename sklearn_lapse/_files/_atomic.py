"""Writing a file whole or not at all."""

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
