"""The Lark parser for the grammar file, with its tables cached on disk."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import sys
import zlib

import lark

from pysharpe.syntax.kinds import row_rules
from pysharpe.syntax.nodes import NodeBuilder

_HERE = os.path.dirname(os.path.abspath(__file__))
_STATEMENT_RULES = """
    expression bind binding var func poly condition loop result expr show eval format epsilon switch algorithm
    boundary_side stateprobs stateprobs_at importance rankcuts type info header
"""
_LINE_RULES = [*_STATEMENT_RULES.split(), *row_rules()]
_CHECKSUM_BYTES = 4


def _grammar_text() -> str:
    path = os.path.join(_HERE, "sharpe.lark")
    if not os.path.exists(path):  # a checkout, where the wheel's copy is absent
        path = os.path.join(_HERE, os.pardir, os.pardir, "grammar", "sharpe.lark")
    with open(path, encoding="utf-8") as file:
        return file.read()


@functools.cache
def line_parser() -> lark.Lark:
    """Building the tables takes longer than running a small deck, so they are kept like bytecode.

    The cache is a pickle. It goes beside the package or into the user's own cache, never a shared folder.
    Lark's own `cache` option will not do: it writes in place, and rejects a file that was renamed.
    """
    text = _grammar_text()
    stamp = zlib.crc32(f"{text}{_LINE_RULES}{lark.__version__}".encode())
    name = f"grammar-{stamp:08x}.{sys.implementation.cache_tag}.tables"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [os.path.join(_HERE, "__pycache__"), os.path.join(user_cache, "pysharpe")]
    paths = [os.path.join(folder, name) for folder in folders if os.path.isabs(folder)]
    for path in paths:
        if cached := _load(path):
            return cached
    parser = lark.Lark(text, parser="lalr", start=_LINE_RULES, transformer=NodeBuilder())
    for path in paths:
        with contextlib.suppress(OSError):
            _save(parser, path)
            break
    return parser


def _checksum(tables: bytes) -> bytes:
    return zlib.crc32(tables).to_bytes(_CHECKSUM_BYTES)


def _load(path: str) -> lark.Lark | None:
    with contextlib.suppress(Exception), open(path, "rb") as file:  # a pickle can fail in any way
        checksum, tables = file.read(_CHECKSUM_BYTES), file.read()
        if checksum == _checksum(tables):
            return lark.Lark.load(io.BytesIO(tables))
    return None


def _save(parser: lark.Lark, path: str) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    draft = f"{path}.{os.urandom(6).hex()}"
    try:
        with open(draft, "xb") as file:
            parser.save(tables := io.BytesIO())
            file.write(_checksum(tables.getvalue()) + tables.getvalue())
        os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
