"""Results kept by the names that they really read, so that a rebind never leaves one stale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pysharpe.evaluation.scope import LAST_MODEL, MODEL, Names, Scope
from pysharpe.evaluation.trace import Traced
from pysharpe.values import NeedsScalar, Tails, varies

T = TypeVar("T")

_MAX_ENTRIES = 32
_MAX_SIZE = 4_000_000  # in the numbers that the kept results hold
_MAY_VARY = frozenset([np.ndarray, Tails])
_Signature = tuple[tuple[str, ...], tuple[str, ...]]


class UnrecordedRead(RuntimeError):
    """A kept result read a name that is not in its key. This is a bug of ours, never the deck's."""


class _Recorder(Names):
    """Notes what is read from the outer names. Binds stay here: using a model changes no variable.

    A result may keep its scope and evaluate more later. By then the recorder is sealed, and gives only what it noted.
    """

    __slots__ = ("_source", "read", "sealed")

    def __init__(self, outer: Names) -> None:
        self.table = {}
        self.outer = self._source = outer
        self.read: dict[str, Any] = {}
        self.sealed = False

    def get(self, key: str) -> Any:
        found = self.table.get(key)
        if found is None and key not in self.read:
            if self.sealed:
                if key.startswith(MODEL) and LAST_MODEL in self.read:  # all models were noted, so there is none
                    return None
                raise UnrecordedRead(f"a kept result read '{key}', which its key does not hold")
            found = self.table[key] = self.read[key] = self._source.get(key)
        return found

    def set(self, key: str, value: Any) -> None:
        if varies(value):
            raise NeedsScalar
        self.table[key] = value


def _key(signature: _Signature, untraced: bool, values: list[Any]) -> tuple[Any, ...]:
    if not _MAY_VARY.isdisjoint(map(type, values)):
        values = [(id(value),) if varies(value) else value for value in values]
    return (signature, untraced, *values)


class _Entry(NamedTuple):
    result: Any
    size: int
    values: list[Any]  # held, so that the identities of arrays, which stand for them in the key, are not reused
    traced: list[Traced]


class Memo(Generic[T]):
    """A bounded cache for `compute(scope)`. `size` says roughly how many numbers a result holds."""

    def __init__(self, compute: Callable[[Scope], T], size: Callable[[T], int] = lambda _: 1) -> None:
        self._compute = compute
        self._size = size
        self._signatures: list[_Signature] = []
        self._entries: dict[tuple[Any, ...], _Entry] = {}
        self._held = 0

    def get(self, scope: Scope, compute: Callable[[Scope], T] | None = None) -> T:
        local, shared, trace = scope.local.get, scope.shared.get, scope.context.trace
        traced = None if trace is None else trace.entries
        for signature in self._signatures:
            try:
                key = _key(signature, traced is None, [*map(local, signature[0]), *map(shared, signature[1])])
            except UnrecordedRead:  # the signature is from other definitions than those in force
                continue
            if (entry := self._entries.pop(key, None)) is not None:
                self._entries[key] = entry
                if traced is not None:  # the caller must see the same comparisons as when it was computed
                    traced += entry.traced
                return entry.result
        self._trim()
        before = len(traced or ())
        recorders = _Recorder(scope.local), _Recorder(scope.shared)
        result = (compute or self._compute)(Scope(*recorders, scope.context))
        recorders[0].sealed = recorders[1].sealed = True
        signature = (tuple(recorders[0].read), tuple(recorders[1].read))
        if signature not in self._signatures:
            self._signatures = [signature, *self._signatures[:7]]
        values = [*recorders[0].read.values(), *recorders[1].read.values()]
        if (key := _key(signature, traced is None, values)) not in self._entries:
            size = _MAX_SIZE + 1 if any(map(varies, values)) else self._size(result)
            self._entries[key] = _Entry(result, size, values, traced[before:] if traced else [])
            self._held += size
        return result

    def clear(self) -> None:
        self._entries.clear()
        self._held = 0

    def _trim(self) -> None:
        """Make room before computing, so that two large results are never held at once."""
        while self._entries and (self._held > _MAX_SIZE or len(self._entries) >= _MAX_ENTRIES):
            self._held -= self._entries.pop(next(iter(self._entries))).size
