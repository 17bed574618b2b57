"""Writing files without ever replacing one."""

import itertools
from pathlib import Path


def write_new(path: Path, text: str) -> bool:
    """Write the file unless there is one. Returns whether it was written."""
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(text.encode())
    except BaseException:
        path.unlink()  # half a file would be kept for good as the user's own
        raise
    return True


def write_numbered(wanted: Path, text: str) -> Path:
    """Write under the wanted name or the first free numbered one, unless an equal file is there."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{n}") for n in itertools.count(2))
    return next(
        path
        for path in itertools.chain([wanted], numbered)
        if write_new(path, text) or (path.is_file() and path.read_bytes() == text.encode())
    )
