"""Explaining the error of a deck that counts on what an earlier deck of the same call defines."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from pysharpe.errors import DeckError
from pysharpe.syntax import tree

_UNKNOWN = re.compile(r"'(.+)' has no value|there is no (?:model|function|distribution) '(.+)'")


class EarlierDecks:
    def __init__(self) -> None:
        self._files: dict[str, str] = {}  # by the names that they define

    def add(self, deck: tree.ParsedDeck) -> None:
        self._files |= dict.fromkeys(_defined(deck.statements), deck.file)

    def explained(self, error: DeckError) -> DeckError:
        message, place, notes = error.args
        unknown = _UNKNOWN.match(message)
        file = self._files.get(unknown[1] or unknown[2]) if unknown else None
        if file is None or file == error.file or not os.path.isfile(file):
            return error
        try:
            name = os.path.relpath(file, os.path.dirname(error.file) or ".")
        except ValueError:  # on another drive
            name = os.path.abspath(file)
        cure = f"{file} defines it, but each deck runs on its own; to use it, start this deck with 'include {name}'"
        return DeckError(message, place, (*notes, cure))


def _defined(body: tree.Body) -> Iterator[str]:
    for statement in body:
        if isinstance(statement, (tree.Bind, tree.Var, tree.Func, tree.Poly)):
            yield statement.name
        elif isinstance(statement, tree.ModelDefinition):
            yield from re.findall(r"[^\s(\\]+", statement.line.text)[1:2]
        elif isinstance(statement, (tree.Loop, tree.While)):
            yield from _defined(statement.body)
        elif isinstance(statement, tree.If):
            for _, branch in statement.branches:
                yield from _defined(branch)
