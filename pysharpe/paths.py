"""Finding a file whose name was typed on a system that ignores case."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path


def _beside(path: Path) -> list[Path]:
    try:
        return sorted(path.parent.iterdir())
    except OSError:
        return []


def in_any_case(path: Path, candidates: Callable[[Path], Iterable[Path]] = _beside) -> list[Path]:
    """The files whose paths differ from this one at most in case. `candidates` lists those that may, in one folder."""
    folders = [path.parent] if os.path.exists(path.parent) or not path.name else in_any_case(path.parent, candidates)
    found = (other for folder in folders for other in candidates(folder / path.name))
    return [other for other in found if other.name.casefold() == path.name.casefold()]
