"""Computed sentences and tables, as Markdown that renders alike in the book and in JupyterLab."""

import inspect
import numbers
import string
from collections.abc import Iterable, Sequence
from typing import Any

from IPython.display import Markdown, display


def text(value: Any) -> str:
    r"""Any value as Markdown that shows just its characters: no markup, maths, HTML or links.

    >>> text("*a* | <b>")
    '&#42;a&#42; &#124; &#60;b&#62;'
    """
    flat = " ".join(str(value).split())
    # MathJax looks for its delimiters in the finished page, where an entity is no protection.
    guard = {"$": "<span>&#36;</span>", "\\": "<span>&#92;</span>"}
    return "".join(guard.get(c, f"&#{ord(c)};") if c in string.punctuation else c for c in flat)


def say(markdown: str) -> None:
    """Show a paragraph of Markdown, for prose that holds computed numbers."""
    display(Markdown(inspect.cleandoc(markdown)))


def number(value: Any, digits: int = 4) -> str:
    """A number to this many significant digits, with powers of ten written out.

    >>> number(0.00012345), number(3.1e-55), number(1234567)
    ('0.0001234', '3.100 × 10⁻⁵⁵', '1,234,567')
    """
    if isinstance(value, numbers.Integral):
        return f"{value:,}".replace("-", "−")
    mantissa, _, power = f"{float(value):#.{digits}g}".partition("e")
    if value == 0:
        return "0"
    if power and 0 < int(power) < 7:
        return f"{float(mantissa + 'e' + power):,.0f}".replace("-", "−")
    mantissa = mantissa.rstrip(".").replace("-", "−").replace("inf", "∞")
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    return f"{mantissa} × 10{str(int(power)).translate(raised)}" if power else mantissa


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 4) -> str:
    def cell(value: Any) -> str:
        if value is None:
            return "–"
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return number(value, digits).replace(" ", "\N{NO-BREAK SPACE}")
        shown = " ".join(str(value).split()).replace("|", r"\|")
        return shown.replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")

    lines = [[cell(value) for value in row] for row in (header, ["---"] * len(header), *rows)]
    for line in lines:
        if len(line) != len(header):
            raise ValueError(f"each row must have {len(header)} cells, as the header has: {line}")
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, digits: int = 4) -> None:
    """Show a table. A cell is Markdown, a number (to ``digits``), an ``Estimate`` or None.

    Pass a user's own words through ``text`` first.
    """
    say(markdown_table(header, rows, digits))
