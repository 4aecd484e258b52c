"""The pieces of the page. Every argument is text and is escaped here, but for the body of `page`."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape

_START = '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
_MARK = '<meta name="generator" content="pysharpe">\n'  # by which the guard knows a page that it may replace
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNBROKEN = 24  # characters: a number in full precision stays on one line, but a path or checksum may wrap
_STYLE = """
body { font: 11pt/1.4 system-ui, sans-serif; color: #111; background: #fff; max-width: 56em; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 2px solid #111; margin-top: 1.6em }
h2, h3, h4, caption { break-after: avoid }
table { border-collapse: collapse; margin: .8em 0; font-size: 10pt; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ccc; padding: .15em .9em .15em 0; text-align: left; vertical-align: top;
  white-space: pre-wrap }
th { border-bottom-color: #111 }
td { white-space: pre }
td.long { white-space: pre-wrap }
tr, img { break-inside: avoid }
pre { font-size: 9pt; white-space: pre-wrap; border-left: 3px solid #ccc; padding-left: 1em }
img { display: block; max-width: 100%; max-height: 22cm; margin: 1em 0 }
.note { color: #444; font-size: 10pt }
.error { border-color: #b00; color: #b00; font-weight: bold }
@media print { body { margin: 0; max-width: none } table { font-size: 7.5pt } }
"""


def element(tag: str, text: str, style: str = "") -> str:
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{escape(text)}</{tag}>\n"


def note(text: str) -> str:
    return element("p", text, "note")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(element(tag, cell, 'long' * (len(cell) > _UNBROKEN)) for cell in cells)}</tr>\n"

    head = f"<thead>{row('th', headings)}</thead>" if headings else ""
    return f"<table>{head}<tbody>\n{''.join(row('td', cells) for cells in rows)}</tbody></table>\n"


def image(svg: bytes, description: str) -> str:
    """In an `img`, a browser runs no script of an SVG, follows no link and fetches nothing."""
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">\n'


def page(title: str, body: str) -> bytes:
    policy = f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
    head = f"{_START}{_MARK}{policy}{element('title', title)}<style>{_STYLE}</style>\n</head>\n"
    return f"{head}<body>\n{body}</body>\n</html>\n".encode(errors="backslashreplace")
