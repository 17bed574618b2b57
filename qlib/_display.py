"""How results print: aligned text in a terminal, a table in Jupyter."""

import html
from typing import Any

import numpy as np

from qlib._checks import Frozen


def short(value: Any) -> str:
    """A number to six digits, or the two ends of an array."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        if value.ndim > 1:
            return f"{' × '.join(map(str, value.shape))} array"
        if len(value) > 8:
            return f"{short(value[:4])[:-1]}, …, {short(value[-1])}] ({len(value):,} values)"
        return f"[{', '.join(short(item) for item in value)}]"
    return str(value)


class Tabular(Frozen):
    """Prints as a titled table of names and values."""

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> dict[str, str]:
        """By default, the public attributes."""
        return {name: short(value) for name, value in vars(self).items() if name[0] != "_"}

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows))
        return "\n".join([self._title(), *(f"  {k:<{width}}  {v}" for k, v in rows.items())])

    def _repr_html_(self) -> str:
        body = "".join(
            f"<tr><td><code>{html.escape(name)}</code></td><td>{html.escape(value)}</td></tr>"
            for name, value in self._rows().items()
        )
        head = f'<thead><tr><th colspan="2">{html.escape(self._title())}</th></tr></thead>'
        return f'<table class="table">{head}<tbody>{body}</tbody></table>'
