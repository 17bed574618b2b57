"""A paper's claims, each with a verdict computed from its checks."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from IPython.display import Markdown, display

from qlib.report.checks import Check, ClaimError
from qlib.report.prose import markdown_table, say

__all__ = ["Claim", "ClaimError", "Claims"]

VERDICTS = ("reproduced", "corrected", "not reproduced")
METADATA_KEY = "qlib_claims"
_LOCATOR = re.compile(
    r"(eq\.|table|theorem|remark|section|figure) \d+(\.\d+)?|example|abstract|conclusion"
)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One statement of a paper, with its verdict and evidence. Made by ``Claims.add``."""

    chapter: str
    where: list[str]
    statement: str
    verdict: str
    checks: list[Check]
    repair: str
    repaired: list[Check]
    in_our_copy: bool
    headline: str
    anchor: str

    @property
    def badge(self) -> str:
        """The verdict as Markdown. Links to this claim lead to where its badge is shown."""
        return f'<span id="{self.anchor}"></span>{badge(self.verdict, self.in_our_copy)}'


class Claims:
    """The claims of one chapter.

    Parameters
    ----------
    chapter
        The notebook's name.
    covers
        How many of each numbered thing the paper has, such as ``{"eq.": 22, "table": 3}``.
        ``table`` fails if one of them has no verdict.
    """

    def __init__(self, chapter: str, *, covers: dict[str, int]) -> None:
        self.chapter = chapter
        self._required = _locators(f"{k} {i + 1}" for k, n in covers.items() for i in range(n))
        self._claims: dict[tuple[str, ...], Claim] = {}

    def add(
        self,
        where: str | Sequence[str],
        statement: str,
        checks: Check | Sequence[Check],
        *,
        expect: str,
        repair: str = "",
        repaired: Check | Sequence[Check] = (),
        in_our_copy: bool = False,
        headline: str = "",
        show: bool = True,
    ) -> Claim:
        """Judge a claim, and show it.

        The verdict is ``reproduced`` if all ``checks`` of the claim as printed pass. Otherwise
        it is ``corrected`` if all checks of the ``repaired`` claim pass, and else
        ``not reproduced``.

        Parameters
        ----------
        where
            One locator or several: ``eq. 19``, ``table 1``, ``theorem 2``, ``remark 3``,
            ``section 4``, ``figure 1``, ``example``, ``abstract``, ``conclusion``.
        expect
            The verdict that the chapter's prose describes. Any other raises ``ClaimError``.
        repair
            What was changed for the ``repaired`` checks.
        in_our_copy
            The fault may come from the transcription that we read, and not from the authors.
        headline
            A sentence that puts this claim at the top of the Findings page.
        show
            With False, place the returned claim's ``badge`` yourself, for instance in a table.
        """
        checks, repaired = _listed(checks), _listed(repaired)
        if expect not in VERDICTS:
            raise ValueError(f"expect must be one of {VERDICTS}, got {expect!r}")
        if not checks or bool(repair) != bool(repaired):
            raise ValueError("a claim needs a check, and repair and repaired go together")
        verdict = VERDICTS[0 if all(checks) else 1 if repaired and all(repaired) else 2]
        locators = _locators([where] if isinstance(where, str) else where)
        # Running a cell again replaces its claim.
        key = (*locators, statement)
        place = [*self._claims, key].index(key) + 1
        claim = Claim(
            chapter=self.chapter,
            where=locators,
            statement=" ".join(statement.split()),
            verdict=verdict,
            checks=checks,
            repair=" ".join(repair.split()),
            repaired=repaired,
            in_our_copy=in_our_copy,
            headline=" ".join(headline.split()),
            anchor=f"claim-{place}",
        )
        if verdict != expect:
            evidence = "\n".join(f"  {check}" for check in [*checks, *repaired])
            raise ClaimError(
                f"{', '.join(locators)}: the text says {expect!r}, but the computed verdict is "
                f"{verdict!r}.\n  {claim.statement}\n{evidence}"
            )
        self._claims[key] = claim
        if show:
            say(_card(claim))
        return claim

    def table(self) -> None:
        """Show every verdict, and hand the claims to the build. It ends the chapter."""
        judged = {locator for claim in self._claims.values() for locator in claim.where}
        if missing := [locator for locator in self._required if locator not in judged]:
            raise ClaimError(f"{self.chapter} has no verdict on {', '.join(missing)}")
        records = [asdict(claim) for claim in self._claims.values()]
        display(Markdown(verdict_tables(records)), metadata={METADATA_KEY: records})


def _listed(checks: Check | Sequence[Check]) -> list[Check]:
    result = [checks] if isinstance(checks, Check | bool) else list(checks)
    if not all(isinstance(check, Check) for check in result):
        raise TypeError("checks must come from rounds_to, within_error, agrees or holds")
    return result


def _locators(where: Iterable[str]) -> list[str]:
    result = list(where)
    for locator in result:
        if not _LOCATOR.fullmatch(locator):
            raise ValueError(f"where must hold locators such as 'eq. 19', got {locator!r}")
    return result


def cited(where: Sequence[str]) -> str:
    """Locators as a reader would write them.

    >>> cited(["theorem 1", "eq. 3", "eq. 8", "eq. 9", "eq. 10"])
    'theorem 1; eq. 3, 8–10'
    """
    groups: dict[str, list[list[str]]] = {}
    for locator in where:
        kind, _, label = locator.partition(" ")
        runs = groups.setdefault(kind, [])
        if runs and label.isdecimal() and runs[-1][-1] == str(int(label) - 1):
            runs[-1][1:] = [label]
        else:
            runs.append([label])
    parts = (f"{kind} {', '.join('–'.join(run) for run in runs)}" for kind, runs in groups.items())
    return "; ".join(part.strip() for part in parts)


def badge(verdict: str, in_our_copy: bool = False) -> str:
    mark = f'<strong class="verdict {verdict.replace(" ", "-")}">{verdict}</strong>'
    return mark + (" (in our copy)" if in_our_copy and verdict != VERDICTS[0] else "")


def _evidence(check: Check) -> str:
    sides = f"{check.printed}, against {check.found}" if check.printed else check.found
    tolerance = f"; tolerance {check.tolerance}" if check.tolerance else ""
    return f"{'✓' if check else '✗'} {sides}{tolerance}"


def _card(claim: Claim) -> str:
    def evidence(label: str, checks: list[Check]) -> list[str]:
        alike = Counter(map(_evidence, checks)).items()
        return [f"- {label}: {line}" + f" ({n} checks)" * (n > 1) for line, n in alike]

    lines = evidence("As printed", claim.checks)
    if claim.repair:
        lines += [f"- Repair: {claim.repair}", *evidence("Repaired", claim.repaired)]
    head = f"{claim.badge} · {cited(claim.where)} · {claim.statement}"
    return "\n".join(['<div class="claim">', "", head, "", *lines, "", "</div>"])


def tally(records: Sequence[dict[str, Any]]) -> str:
    counts = [sum(record["verdict"] == verdict for record in records) for verdict in VERDICTS]
    parts = ", ".join(f"{n} {verdict}" for n, verdict in zip(counts, VERDICTS, strict=True))
    return f"{len(records)} claim{'' if len(records) == 1 else 's'}: {parts}."


def verdict_tables(records: Sequence[dict[str, Any]], page: str = "") -> str:
    """Markdown for one chapter's verdicts, found at ``page``: the exceptions, then the rest."""

    def unbroken(record: dict[str, Any]) -> str:
        return re.sub(r"(?<=[a-z.]) (?=\d)", "&nbsp;", cited(record["where"]))

    def listing(verdicts: Sequence[str]) -> str:
        rows = [
            (
                f'<a href="{page}#{record["anchor"]}">{unbroken(record)}</a>',
                record["statement"] + (record["repair"] and f" *Repair:* {record['repair']}"),
                badge(verdict, record["in_our_copy"]),
            )
            for verdict in verdicts
            for record in records
            if record["verdict"] == verdict
        ]
        return markdown_table(["Where", "Claim", "Verdict"], rows) if rows else ""

    parts = [tally(records), listing(VERDICTS[:0:-1])]
    if rest := listing(VERDICTS[:1]):
        parts += ["<details><summary>The reproduced claims</summary>", rest, "</details>"]
    return "\n\n".join(parts)
