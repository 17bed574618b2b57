"""Collecting the claims of executed notebooks, and writing the Findings page from them."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from qlib.publish import PublishError
from qlib.report.claims import METADATA_KEY, tally, verdict_tables
from qlib.report.prose import markdown_table

Record = dict[str, Any]


def claims_of(notebook: NotebookNode) -> list[Record]:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    tables = [
        out.metadata[METADATA_KEY] for out in outputs if METADATA_KEY in out.get("metadata", {})
    ]
    return tables[-1] if tables else []


def title_of(notebook: NotebookNode) -> str:
    lines = (line for cell in notebook.cells for line in cell.source.splitlines())
    return next(line[2:] for line in lines if line.startswith("# "))


def collect(pages: Mapping[Path, NotebookNode]) -> list[Record]:
    """All claims, each with the address of its evidence in the site."""
    records = []
    for page, notebook in pages.items():
        claims = claims_of(notebook)
        if page.parts[0] == "notebooks" and not claims:
            raise PublishError(f"{page} has no verdicts: end it with claims.table().")
        shown = json.dumps([cell.get("outputs") for cell in notebook.cells])
        for claim in claims:
            if claim["chapter"] != page.stem:
                raise PublishError(f"{page} files its claims under {claim['chapter']!r}.")
            if f'id=\\"{claim["anchor"]}\\"' not in shown:
                raise PublishError(f"{page} never shows the badge of: {claim['statement']}")
            records.append({**claim, "page": page.with_suffix(".html").as_posix()})
    return records


def findings(records: list[Record], titles: Mapping[str, str]) -> str:
    """The body of the Findings page, which lies one folder below the site's root."""
    headlines = []
    for record in records:
        if record["headline"]:
            check = min(record["checks"], key=lambda check: check["passed"])
            printed = re.sub(r" \((one|the worst) of \d+ values\)", "", check["printed"])
            link = f'<a href="../{record["page"]}#{record["anchor"]}">{record["where"][0]}</a>'
            evidence = f"{titles[record['chapter']].partition(':')[0]}, {link}"
            headlines.append((record["headline"], printed, check["found"], evidence))
    parts = ["## The results that matter"]
    parts += [markdown_table(["Finding", "By the paper", "We find", "Evidence"], headlines)]
    parts += ["## Every verdict", tally(records)]
    for chapter in dict.fromkeys(record["chapter"] for record in records):
        own = [record for record in records if record["chapter"] == chapter]
        parts += [f"### {titles[chapter]}", verdict_tables(own, f"../{own[0]['page']}")]
    return "\n\n".join(parts)
