"""Finding decks, and naming their results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from pysharpe.errors import DeckError, Place

PATTERNS = ("*.in", "*.inp", "*.sharpe", "*.shp")
_RESULTS = (".out", ".json", ".csv", ".partial")


def find_decks(paths: Iterable[Path], patterns: Sequence[str]) -> list[Path]:
    """A file is taken as it is, and a folder is searched. A folder with no deck is an error."""
    found: dict[str, Path] = {}
    for path in paths:
        decks = sorted(_search(path, patterns)) if path.is_dir() else [path]
        if not decks:
            note = f"no file here matches {' or '.join(patterns)}; --pattern takes others"
            raise DeckError("no deck found", Place(str(path)), (note,))
        for deck in decks:
            found.setdefault(os.path.abspath(deck), deck)
    return list(found.values())


def _search(folder: Path, patterns: Sequence[str]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise DeckError(f"cannot search the folder: {error.strerror}", Place(str(error.filename)))

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            lower = name.lower()
            matching = [pattern for pattern in map(str.lower, patterns) if fnmatchcase(lower, pattern)]
            # A wide pattern such as * does not take the results that lie beside the decks.
            if (
                any(not lower.endswith(_RESULTS) or pattern.endswith(_RESULTS) for pattern in matching)
                and name[0] != "."
            ):
                yield Path(parent, name)


def result_name(deck: Path, suffix: str) -> Path:
    """The deck's own suffix is replaced, unless it is part of a name such as ex9.16."""
    return deck.with_suffix(suffix) if deck.suffix[1:].isalpha() else deck.with_name(deck.name + suffix)


def clashes(decks: Sequence[Path], targets: Sequence[Path]) -> dict[Path, str]:
    """Why some decks' results cannot be written where they should."""
    owners = {os.path.realpath(deck): deck for deck in decks}
    writers: dict[str, Path] = {}
    found = {}
    for deck, target in zip(decks, targets, strict=True):
        real = os.path.realpath(target)
        if real in owners:
            found[deck] = f"its result would overwrite the deck {owners[real]}"
        elif (other := writers.setdefault(real, deck)) != deck:
            found[deck] = f"its result {target} would overwrite that of {other}"
    return found
