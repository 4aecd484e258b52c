"""An open interpreter for SHARPE decks. The names in `__all__` are public, and nothing else is."""

from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.errors import DeckError, DeckWarning
from pysharpe.limits import Limits
from pysharpe.version import __version__

if TYPE_CHECKING:
    from pysharpe.api import Deck, Run, load, loads
    from pysharpe.batching.batch import BatchResult, batch
    from pysharpe.report.records import Record

__all__ = [
    "BatchResult",
    "Deck",
    "DeckError",
    "DeckWarning",
    "Limits",
    "Record",
    "Run",
    "__version__",
    "batch",
    "load",
    "loads",
]

# Imported on first use, so that the command line pays only for what it runs.
_MODULES = {"Record": "report.records", "BatchResult": "batching.batch", "batch": "batching.batch"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
