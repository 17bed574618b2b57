"""Finding the book's sources, in a checkout or inside the installed package."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from qlib.publish import PublishError

PACKAGE = Path(__file__).resolve().parents[1]
_FOLDERS = ("notebooks", "book")


@dataclass(frozen=True)
class Sources:
    """A folder that holds ``_config.yml``, ``_toc.yml``, ``notebooks`` and ``book``."""

    root: Path

    @classmethod
    def find(cls) -> "Sources":
        packaged = PACKAGE / "_sources"
        return cls(packaged if packaged.is_dir() else PACKAGE.parent)

    def files(self) -> list[Path]:
        """Every source, relative to the root."""
        found = (path for folder in _FOLDERS for path in sorted((self.root / folder).rglob("*")))
        names = (path.relative_to(self.root) for path in found if path.is_file())
        visible = [n for n in names if not any(p.startswith((".", "__")) for p in n.parts)]
        return [Path("_config.yml"), Path("_toc.yml"), *visible]

    def pages(self) -> dict[str, Path]:
        """The executable pages by name: the file's name, after any folder below ``book``."""
        notebooks = (path for path in self.files() if path.suffix == ".ipynb")
        return {"/".join(path.with_suffix("").parts[1:]): path for path in notebooks}

    def page(self, name: str) -> Path:
        pages = self.pages()
        if name not in pages:
            raise PublishError(f"There is no chapter {name!r}. Choose from: {', '.join(pages)}.")
        return pages[name]

    def copy_notebooks(self, folder: Path) -> tuple[list[Path], list[Path]]:
        """Copy the executable pages out. Returns the files written, and those already there."""
        written, kept = [], []
        for name in self.pages().values():
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with target.open("xb") as copy, (self.root / name).open("rb") as source:
                    shutil.copyfileobj(source, copy)
                written.append(target)
            except FileExistsError:
                kept.append(target)
        return written, kept
