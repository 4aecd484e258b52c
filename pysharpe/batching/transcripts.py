"""Finding each deck's transcript."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from pysharpe.batching.discovery import SUFFIXES, result_name
from pysharpe.paths import in_any_case

DEFAULT_PATTERN = "{stem}.out"
_FIELD = re.compile(r"\{(stem|name)\}")


def validate_pattern(pattern: str) -> None:
    """Raises `ValueError` with the cause."""
    rest = _FIELD.sub("", pattern)
    if odd := re.search(r"\{[^{}]*\}|[{}]", rest):
        cause = f"has {odd[0]}, but the only fields are {{stem}} and {{name}}"
    elif rest == pattern:
        cause = "needs {stem} or {name} (for one file, use --against)"
    elif re.search(r"[*?]", rest):
        cause = "has a wildcard, but must name one file for each deck"
    elif os.path.normpath(pattern) == "{name}":
        cause = "names the deck itself"
    else:
        return
    raise ValueError(f"'{pattern}' {cause}; try {{stem}}.res or {{name}}.out")


def _stem(deck: Path) -> str:
    return result_name(deck, ".out").name.removesuffix(".out")


class Transcripts:
    """Names may differ in case, as they do in files that come from DOS or Windows."""

    def __init__(self, pattern: str = DEFAULT_PATTERN) -> None:
        self._pattern = pattern
        self._folders: dict[Path, dict[str, list[Path]]] = {}

    def of(self, deck: Path) -> list[Path]:
        """The file that the pattern names, even if it is missing, unless there are others in another case."""
        exact = self._named(deck)
        if os.path.exists(exact):
            return [exact]
        taken = {self._named(twin) for twin in self._with_stem(deck) if twin.suffix.lower() == deck.suffix.lower()}
        return [path for path in in_any_case(exact, self._with_stem) if path not in taken] or [exact]

    def has_deck_beside(self, transcript: Path) -> bool:
        """Whether the folder holds a deck of this stem, be it one that runs or not."""
        return any(
            path.suffix.lower() in SUFFIXES
            for name in (transcript, Path(os.path.realpath(transcript)))
            for path in self._with_stem(name)
        )

    def _named(self, deck: Path) -> Path:
        fields = {"stem": _stem(deck), "name": deck.name}
        return deck.parent / _FIELD.sub(lambda field: fields[field[1]], self._pattern)

    def _with_stem(self, path: Path) -> list[Path]:
        """The files beside this one that share its stem, in any case. Each folder is listed once."""
        if path.parent not in self._folders:
            by_stem = self._folders[path.parent] = {}
            with contextlib.suppress(OSError):
                for found in sorted(path.parent.iterdir()):
                    by_stem.setdefault(_stem(found).casefold(), []).append(found)
        return self._folders[path.parent].get(_stem(path).casefold(), [])
