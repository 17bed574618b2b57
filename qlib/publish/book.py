"""``qlib book``: execute every page, then build the site from the executed copies."""

import copy
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from qlib.publish import PublishError, findings, site
from qlib.publish.cache import PageCache, work_folder
from qlib.publish.execute import Job, execute, read_notebook
from qlib.publish.sources import Sources


def build_book(
    sources: Sources, out: Path, *, fresh: bool = False, jobs: int | None = None
) -> None:
    """Build the site in ``out``. On any failure, what was there stays."""
    site.check_destination(out)
    work = work_folder(sources)
    work.mkdir(parents=True, exist_ok=True)
    pages = _executed_pages(sources, PageCache(work / "executed"), fresh, jobs)
    records = findings.collect(pages)
    titles = {page.stem: findings.title_of(notebook) for page, notebook in pages.items()}
    generated = {"findings": findings.findings(records, titles)}
    with tempfile.TemporaryDirectory(dir=work, prefix="stage-") as folder:
        stage = Path(folder)
        _stage(sources, stage, pages, generated)
        html = _run_jupyter_book(stage)
        claims = json.dumps(records, ensure_ascii=False, indent=1) + "\n"
        (html / "claims.json").write_text(claims, encoding="utf-8")
        site.install(html, out)
    print(f"The book is at {(out / 'index.html').resolve()}")


def _executed_pages(
    sources: Sources, cache: PageCache, fresh: bool, workers: int | None
) -> dict[Path, NotebookNode]:
    """The executed notebooks of the table of contents, in its order."""
    toc = (sources.root / "_toc.yml").read_text(encoding="utf-8")
    listed = (Path(f"{name}.ipynb") for name in re.findall(r"(?:file|root): *(\S+)", toc))
    names = [name for name in listed if name in sources.pages().values()]
    for stray in sorted({*sources.pages().values()} - {*names}):
        print(f"Leaving out {stray}, which _toc.yml does not list", file=sys.stderr)
    jobs = [Job(name.as_posix(), read_notebook(sources.root / name)) for name in names]
    done = {job.name: None if fresh else cache.get(job.name, job.notebook) for job in jobs}
    # The longest pages go first, so that no core is left waiting for one at the end.
    waiting = sorted(
        (j for j in jobs if done[j.name] is None), key=lambda j: -len(j.notebook.cells)
    )
    if len(waiting) < len(jobs):
        print(f"{len(jobs) - len(waiting)} notebook(s) are unchanged", file=sys.stderr)
    for job, executed in execute(waiting, workers=workers, strict=True) if waiting else ():
        cache.put(job.name, job.notebook, executed)
        done[job.name] = executed
    return {name: done[name.as_posix()] for name in names}  # type: ignore[misc]


def _stage(
    sources: Sources, stage: Path, pages: dict[Path, NotebookNode], generated: dict[str, str]
) -> None:
    for name in sources.files():
        target = stage / name
        target.parent.mkdir(parents=True, exist_ok=True)
        if name in pages:
            target.write_text(nbformat.writes(_for_site(pages[name])), encoding="utf-8")
        elif name.suffix == ".md":
            text = (sources.root / name).read_text(encoding="utf-8-sig")
            for key, body in generated.items():
                text = text.replace(f"<!-- generated: {key} -->", body)
            target.write_text(text, encoding="utf-8")
        elif name.suffix != ".ipynb":
            shutil.copyfile(sources.root / name, target)
    config = yaml.safe_load((stage / "_config.yml").read_text(encoding="utf-8"))
    config["execute"]["execute_notebooks"] = "off"
    (stage / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _for_site(executed: NotebookNode) -> NotebookNode:
    """Move each figure's alt text to where the site builder looks for it: its cell."""
    notebook = copy.deepcopy(executed)
    notebook.metadata.pop("qlib")
    for number, cell in enumerate(notebook.cells, 1):
        images = [out for out in cell.get("outputs", []) if "image/png" in out.get("data", {})]
        images = [out for out in images if "text/latex" not in out.data]
        alts = [out.metadata.get("image/png", {}).get("alt") for out in images]
        if len(alts) > 1 or not all(alts):
            raise PublishError(
                f"{findings.title_of(notebook)!r}, cell {number}: show one figure to a cell, "
                "with report.show, so that it has alt text."
            )
        if alts:
            cell.metadata.setdefault("mystnb", {})["image"] = {"alt": alts[0]}
    return notebook


def _run_jupyter_book(stage: Path) -> Path:
    print("Building the site with Jupyter Book", file=sys.stderr)
    launch = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]
    result = subprocess.run(
        [*launch, "build", str(stage), "-W", "-n", "--keep-going", "-q"],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if result.returncode:
        report = result.stderr.partition("Traceback (most")[0].strip() or result.stderr
        report = re.sub(r"\x1b\[[0-9;]*m", "", report).replace(f"{stage}/", "")
        raise PublishError(f"Jupyter Book found faults, so the site is unchanged:\n{report}")
    return stage / "_build" / "html"
