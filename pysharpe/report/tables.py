"""Records as a table, for pandas and for Jupyter."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from pysharpe.report.records import Record

_SHOWN = 60  # rows or lines, as many as pandas shows
_OWN_COLUMNS = ("file", "line", "label", "value")


def _index_names(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record.indices))


def _heading(index: str) -> str:
    """No name of a deck has a blank."""
    return f"index {index}" if index in _OWN_COLUMNS else index


def data_frame(records: Sequence[Record]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas. Run.records has the same values") from error

    columns: dict[str, Any] = {key: [getattr(record, key) for record in records] for key in ("file", "line", "label")}
    for name in _index_names(records):
        columns[_heading(name)] = [record.indices.get(name, float("nan")) for record in records]
    return pandas.DataFrame(columns | {"value": [record.value for record in records]})


def html_table(records: Iterable[Record]) -> str:
    """Empty if there are no records."""
    shown = list(itertools.islice(records, _SHOWN + 1))
    if not shown:
        return ""
    names = _index_names(shown[:_SHOWN])
    rows = [_row("th", ["label", *map(_heading, names), "value"])]
    for record in shown[:_SHOWN]:
        indices = (f"{record.indices[name]:.10g}" if name in record.indices else "" for name in names)
        rows.append(_row("td", [record.label, *indices, f"{record.value:.8e}"]))
    more = f"<p>The first {_SHOWN} values; <code>records</code> has them all.</p>" if len(shown) > _SHOWN else ""
    return f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>{more}"


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def html_text(text: str) -> str:
    lines = text.split("\n", _SHOWN)
    shown = "\n".join(lines[:_SHOWN] + ["..."] * any(lines[_SHOWN:]))
    return f"<pre>{html.escape(shown)}</pre>" if text else ""


def html_output(parts: Iterable[str]) -> str:
    """The classes ask MathJax not to read a deck's dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
