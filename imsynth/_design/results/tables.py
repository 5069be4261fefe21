"""Tables of named values, for a terminal and for a notebook."""

import abc
import textwrap
from collections.abc import Sequence
from html import escape

Rows = Sequence[tuple[str, str]]


def text(title: str, rows: Rows, width: int = 88) -> str:
    """Aligned plain text, wrapped to a number of columns."""
    indent = max(len(name) for name, _ in rows) + 4
    lines = [
        textwrap.fill(
            value, width, initial_indent=f"  {name}".ljust(indent), subsequent_indent=" " * indent
        )
        for name, value in rows
    ]
    return "\n".join([title, *lines])


class Summarized(abc.ABC):
    """A value that prints as a table, and shows as one in a notebook."""

    @abc.abstractmethod
    def _table(self) -> tuple[str, Rows]:
        """The title and the rows."""

    def __str__(self) -> str:
        return text(*self._table())

    def _repr_html_(self) -> str:
        title, rows = self._table()
        left = 'style="text-align: left"'
        body = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
            for name, value in rows
        )
        return f'<table><tr><th colspan="2" {left}>{escape(title)}</th></tr>{body}</table>'
