"""Tables of named values, for a terminal and for a notebook."""

import abc
import textwrap
from collections.abc import Sequence
from html import escape

# A row with no value is a heading.
Rows = Sequence[tuple[str, str]]


def text(title: str, rows: Rows, width: int = 88) -> str:
    """Aligned plain text, wrapped to a number of columns."""
    indent = max(len(name) for name, _ in rows) + 4
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * indent, break_on_hyphens=False)
    lines = [title]
    for name, value in rows:
        wrapper.initial_indent = f"  {name}".ljust(indent)
        lines.append(wrapper.fill(value) if value else name)
    return "\n".join(lines)


def leading(names: Sequence[str], rows: Rows) -> Rows:
    """The rows with these names in that order, then any notes, and then the rest as details."""
    names = [*names, "note"]
    first = [row for name in names for row in rows if row[0] == name]
    return [*first, ("Details", ""), *(row for row in rows if row[0] not in names)]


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
            if value
            else f'<tr><th colspan="2" {left}>{escape(name)}</th></tr>'
            for name, value in [(title, ""), *rows]
        )
        return f"<table>{body}</table>"
