"""The Lark parser for the grammar file, with its tables cached on disk."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import zlib

import lark

from pysharpe.syntax.nodes import NodeBuilder

_HERE = os.path.dirname(os.path.abspath(__file__))
_LINE_RULES = """
    expression bind binding var func poly condition loop result expr show eval format epsilon switch algorithm
    type info header edge timed_edge rewards pair mark component group kofn event transfer gate link
    precedence task exit branch multpath transition station chain rates
"""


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
    """
    text = _grammar_text()
    build = functools.partial(lark.Lark, text, parser="lalr", start=_LINE_RULES.split(), transformer=NodeBuilder())
    stamp = zlib.crc32(f"{text}{_LINE_RULES}{lark.__version__}".encode())
    name = f"grammar-{stamp:08x}.{sys.implementation.cache_tag}.cache"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [os.path.join(_HERE, "__pycache__"), os.path.join(user_cache, "pysharpe")]
    for folder in filter(os.path.isabs, folders):
        path = os.path.join(folder, name)
        if os.access(path, os.R_OK):
            return build(cache=path)
        with contextlib.suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                draft = f"{path}.{os.urandom(6).hex()}"
                parser = build(cache=draft)
                os.replace(draft, path)
                return parser
    return build()
