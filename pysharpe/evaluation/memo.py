"""Results kept by the names that they really read, so that a rebind never leaves one stale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from pysharpe.evaluation.scope import Names, Scope
from pysharpe.values import NeedsScalar

T = TypeVar("T")

_MAX_ENTRIES = 32
_MAX_SIZE = 4_000_000  # in the numbers that the kept results hold
_Signature = tuple[tuple[str, ...], tuple[str, ...]]


class _Recorder(Names):
    """Notes what is read from the outer names. Binds stay here: using a model changes no variable."""

    __slots__ = ("_source", "read")

    def __init__(self, outer: Names) -> None:
        self.table = {}
        self.outer = self._source = outer
        self.read: dict[str, Any] = {}

    def get(self, key: str) -> Any:
        found = self.table.get(key)
        if found is None:
            found = self.table[key] = self.read[key] = self._source.get(key)
        return found

    def set(self, key: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            raise NeedsScalar
        self.table[key] = value


def _key(signature: _Signature, values: list[Any]) -> tuple[Any, ...]:
    if np.ndarray in map(type, values):
        values = [(id(value),) if type(value) is np.ndarray else value for value in values]
    return (signature, *values)


class Memo(Generic[T]):
    """A bounded cache for `compute(scope)`. `size` says roughly how many numbers a result holds."""

    def __init__(self, compute: Callable[[Scope], T], size: Callable[[T], int] = lambda _: 1) -> None:
        self._compute = compute
        self._size = size
        self._signatures: list[_Signature] = []
        self._entries: dict[tuple[Any, ...], tuple[T, int, list[Any]]] = {}
        self._held = 0

    def get(self, scope: Scope, compute: Callable[[Scope], T] | None = None) -> T:
        local, shared = scope.local.get, scope.shared.get
        for signature in self._signatures:
            key = _key(signature, [*map(local, signature[0]), *map(shared, signature[1])])
            if (entry := self._entries.pop(key, None)) is not None:
                self._entries[key] = entry
                return entry[0]
        self._trim()
        recorders = _Recorder(scope.local), _Recorder(scope.shared)
        result = (compute or self._compute)(Scope(*recorders, scope.context))
        self._keep(result, recorders[0].read, recorders[1].read)
        return result

    def clear(self) -> None:
        self._entries.clear()
        self._held = 0

    def _keep(self, result: T, local: dict[str, Any], shared: dict[str, Any]) -> None:
        signature = (tuple(local), tuple(shared))
        if signature not in self._signatures:
            self._signatures = [signature, *self._signatures[:7]]
        # Holding the values keeps the identities of arrays, which stand for them in the key, from being reused.
        values = [*local.values(), *shared.values()]
        key = _key(signature, values)
        if key not in self._entries:
            size = _MAX_SIZE + 1 if np.ndarray in map(type, values) else self._size(result)
            self._entries[key] = (result, size, values)
            self._held += size

    def _trim(self) -> None:
        """Make room before computing, so that two large results are never held at once."""
        while self._entries and (self._held > _MAX_SIZE or len(self._entries) >= _MAX_ENTRIES):
            self._held -= self._entries.pop(next(iter(self._entries)))[1]
