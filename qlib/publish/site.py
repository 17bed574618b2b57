"""Putting a finished site in its place without losing anything that the user keeps there."""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

from qlib.publish import PublishError

MANIFEST = ".qlib-site.json"


def _contents(folder: Path) -> dict[str, str]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_symlink() or path.is_file())
    return {
        path.relative_to(folder).as_posix(): (
            "link" if path.is_symlink() else hashlib.sha256(path.read_bytes()).hexdigest()
        )
        for path in paths
        if path != folder / MANIFEST
    }


def check_destination(out: Path) -> list[str]:
    """Refuse a place where a build would cost the user a file. Returns the user's own files."""
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return []
    try:
        built = json.loads((out / MANIFEST).read_text(encoding="utf-8"))["files"]
    except (OSError, ValueError, KeyError, TypeError):
        raise PublishError(
            f"{out} exists and is not a site that qlib built. Give --out a new or empty folder."
        ) from None
    present = _contents(out)
    if edited := [name for name, digest in present.items() if built.get(name, digest) != digest]:
        raise PublishError(
            f"{out / edited[0]} was changed after it was built. Move it away, or give --out "
            "another folder."
        )
    return [name for name in present if name not in built]


def install(site: Path, out: Path) -> None:
    """Replace the last site in ``out`` by this one. If that fails, the last one stays."""
    own = set(check_destination(out))
    files = _contents(site)
    if clash := [n for n in own if (site / n).exists() or {*map(str, Path(n).parents)} & {*files}]:
        raise PublishError(f"The new site needs the place of your {out / clash[0]}. Move it away.")
    (site / MANIFEST).write_text(json.dumps({"version": 1, "files": files}), encoding="utf-8")
    out.mkdir(parents=True, exist_ok=True)
    old = [MANIFEST] * (out / MANIFEST).exists() + [n for n in _contents(out) if n not in own]
    # Copying is what can fail, so it is done aside; only renames touch the site, and the folder
    # itself stays, since a shell or a web server may be standing in it.
    with tempfile.TemporaryDirectory(dir=out, prefix=".qlib-") as aside:
        new, previous = Path(aside, "new"), Path(aside, "previous")
        shutil.copytree(site, new)
        moves = [(out / name, previous / name) for name in old]
        moves += [(new / name, out / name) for name in (*files, MANIFEST)]
        done = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.rename(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                target.rename(source)
            raise
    for folder in sorted({parent for name in old for parent in Path(name).parents})[:0:-1]:
        if not any((out / folder).iterdir()):
            (out / folder).rmdir()
