"""Finding decks, and naming their results."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from pysharpe.errors import DeckError, Place
from pysharpe.files import DECK_SUFFIXES, identity
from pysharpe.formats import other_files

_PROJECT = ".rgl"
_TREES = (".dft", ".xml")
SUFFIXES = (*DECK_SUFFIXES, _PROJECT, *_TREES)
PATTERNS = tuple(f"*{suffix}" for suffix in SUFFIXES)
_RESULTS = (".out", ".json", ".csv", ".partial")
_HEAD = 1 << 16  # bytes within which a model's first element stands
_OPEN_PSA = re.compile(rb"(?:<!--.*?-->|<[?!][^>]*>|[^<])*+<(?:\w+:)?(?:opsa-mef|open-psa)[\s/>]", re.DOTALL)


def find_decks(paths: Iterable[Path], patterns: Sequence[str]) -> list[Path]:
    """A file is taken as it is, and a folder is searched. A folder with no deck is an error."""
    found: dict[str, Path] = {}
    for path in paths:
        decks = _decks_in(path, patterns) if path.is_dir() else [path]
        if not decks:
            note = f"no file here matches {' or '.join(patterns)}; --pattern takes others"
            raise DeckError("no deck found", Place(str(path)), (note,))
        for deck in decks:
            found.setdefault(os.path.abspath(deck), deck)
    return list(found.values())


def _decks_in(folder: Path, patterns: Sequence[str]) -> list[Path]:
    found = sorted(_search(folder, patterns))
    if tuple(patterns) == PATTERNS:
        found = [path for path in found if path.suffix.lower() != ".xml" or _is_open_psa(path)]
    return _without_model_files(found)


def _is_open_psa(path: Path) -> bool:
    """Most XML beside decks is something else, such as a JUnit report."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _OPEN_PSA.match(file.read(_HEAD).replace(b"\0", b"")) is not None  # UTF-16 too
    except OSError:
        return False


def _is_project(path: Path) -> bool:
    """Whether it is named like another tool's file."""
    return path.suffix.lower() in (_PROJECT, *_TREES)


def _without_model_files(found: list[Path]) -> list[Path]:
    """A search also finds a project's model files and included XML, which run with the file that names them."""
    reads = {identity(path): set(map(identity, other_files(path))) for path in filter(_is_project, found)}
    # Files that include each other stay, so that their error is seen.
    parts = {part for whole, read in reads.items() for part in read if whole not in reads.get(part, ())}
    return [path for path in found if identity(path) not in parts] if parts else found


def incidental_projects(paths: Sequence[Path], decks: Sequence[Path], patterns: Sequence[str]) -> set[Path]:
    """The projects that the default patterns found among decks. They must not fail a call that is about the decks."""
    projects = set(filter(_is_project, decks)) - set(paths)
    if not projects or tuple(patterns) != PATTERNS:
        return set()
    incidental = set()
    for lesser in ((_PROJECT, *_TREES), _TREES):  # trees also give way to the GUI's projects
        main = (deck for deck in decks if deck.suffix.lower() not in lesser)
        with_decks = {folder for deck in main for folder in Path(os.path.abspath(deck)).parents}
        mixed = [path for path in paths if Path(os.path.abspath(path)) in with_decks]
        incidental |= {p for p in projects if p.suffix.lower() in lesser and any(map(p.is_relative_to, mixed))}
    return incidental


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


def clashes(decks: Sequence[Path], targets: Sequence[Path]) -> dict[Path, DeckError]:
    """The decks whose result has the name of an earlier deck's."""
    writers: dict[str, Path] = {}
    return {
        deck: DeckError(f"its result {target} would overwrite that of {other}", Place(str(deck)))
        for deck, target in zip(decks, targets, strict=True)
        if (other := writers.setdefault(os.path.normcase(os.path.realpath(target)), deck)) != deck
    }


def below_common_folder(roots: Sequence[Path], decks: Sequence[Path]) -> list[Path]:
    """Each deck's path from the one folder that holds all the roots. If there is none, a drive counts as a folder."""
    try:
        base = os.path.commonpath([os.path.abspath(root if root.is_dir() else root.parent) for root in roots])
    except ValueError:
        return [Path(*re.findall(r"[^\\/:?]+", os.path.abspath(deck))) for deck in decks]
    return [Path(os.path.relpath(deck, base)) for deck in decks]
