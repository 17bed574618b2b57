"""Executed pages kept between builds, and valid while nothing that made them has changed."""

import hashlib
import importlib.metadata
import os
import sys
from pathlib import Path

import nbformat
import platformdirs
from nbformat import NotebookNode

from qlib.publish import PublishError
from qlib.publish.execute import read_notebook
from qlib.publish.sources import PACKAGE, Sources


def work_folder(sources: Sources) -> Path:
    """Where builds keep their own files: ``_build`` in a checkout, else the user's cache."""
    if sources.root.is_relative_to(PACKAGE):
        return platformdirs.user_cache_path("queueing-companion")
    return sources.root / "_build"


def _library_digest() -> bytes:
    """Covers the library's code and data, Python, and every installed package's version."""
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(PACKAGE.rglob("*")):
        name = path.relative_to(PACKAGE)
        if path.is_file() and not {"__pycache__", "_sources"} & {*name.parts}:
            digest.update(name.as_posix().encode() + path.read_bytes())
    versions = sorted(f"{d.name}=={d.version}" for d in importlib.metadata.distributions())
    digest.update(" ".join(versions).encode())
    return digest.digest()


class PageCache:
    def __init__(self, folder: Path) -> None:
        self._folder, self._library = folder, _library_digest()

    def _entry(self, name: str, source: NotebookNode) -> tuple[Path, str]:
        key = hashlib.sha256(self._library + nbformat.writes(source).encode()).hexdigest()
        return self._folder / name, key

    def get(self, name: str, source: NotebookNode) -> NotebookNode | None:
        path, key = self._entry(name, source)
        try:
            notebook = read_notebook(path)
        except (OSError, PublishError):
            return None
        return notebook if notebook.metadata.pop("cache_key", None) == key else None

    def put(self, name: str, source: NotebookNode, executed: NotebookNode) -> None:
        path, key = self._entry(name, source)
        path.parent.mkdir(parents=True, exist_ok=True)
        keyed = nbformat.from_dict(
            {**executed, "metadata": {**executed.metadata, "cache_key": key}}
        )
        partial = path.with_suffix(f".{os.getpid()}.part")
        partial.write_text(nbformat.writes(keyed), encoding="utf-8")
        partial.replace(path)
