"""What names mean at a point of a run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pysharpe.evaluation.context import Context
from pysharpe.values import Answer, Ints, NeedsScalar, Tails, Value, varies

# One table holds every kind of name. No name or word has a bracket, so these prefixes keep the kinds apart.
FUNCTION = "(function)"
POLY = "(poly)"
MODEL = "(model)"
NET_PARAMETER = "(net)"
MARKING = "(marking)"
LAST_MODEL = "(last model)"  # changes with every definition, so it stands for all models at once


class Names:
    """A table of names over an outer one. A bind goes to the table that has the name, or the outermost."""

    __slots__ = ("outer", "table")

    def __init__(self, table: dict[str, Any], outer: Names | None = None) -> None:
        self.table = table
        self.outer = outer

    def get(self, key: str) -> Any:
        found = self.table.get(key)
        return self.outer.get(key) if found is None and self.outer is not None else found

    def set(self, key: str, value: Any) -> None:
        if self.outer is None or key in self.table:
            self.table[key] = value
            if key.startswith(MODEL):
                self.table[LAST_MODEL] = value
        else:
            self.outer.set(key, value)

    def known(self) -> Iterator[str]:
        names: Names | None = self
        while names is not None:
            yield from names.table
            names = names.outer


class Batch(Names):
    """Names that have one value for each of many passes. A bind would make the passes depend on each other."""

    __slots__ = ()

    def set(self, key: str, value: Any) -> None:
        raise NeedsScalar


class _Isolated(Names):
    """Binds stay here."""

    __slots__ = ()

    def set(self, key: str, value: Any) -> None:
        self.table[key] = value


class _Subset(Batch):
    """The outer names, for some of the passes: those that took a branch."""

    __slots__ = ("_rows", "_whole")

    def __init__(self, outer: Names, rows: Ints) -> None:
        super().__init__({}, outer)
        self._whole = outer
        self._rows = rows

    def get(self, key: str) -> Any:
        found = self.table.get(key)
        if found is None:
            found = self._whole.get(key)
            if isinstance(found, Tails) and varies(found):
                found = Tails(*(np.asarray(tail)[self._rows] for tail in found))
            elif varies(found) or (key == MARKING and found is not None):
                found = found[self._rows]
            self.table[key] = found
        return found


class _Scalars(Batch):
    """The outer names, but for those that belong to an outer batch."""

    __slots__ = ("_whole",)

    def __init__(self, outer: Names) -> None:
        super().__init__({}, outer)
        self._whole = outer

    def get(self, key: str) -> Any:
        found = self._whole.get(key)
        if varies(found) or (key == MARKING and found is not None):
            raise NeedsScalar
        return found


class Scope(NamedTuple):
    """`local` names are seen only here. `shared` ones are also seen by the functions and models used here."""

    local: Names
    shared: Names
    context: Context

    def lookup(self, name: str) -> Any:
        """What a bare name means: a value, a `Routine` or None. Evaluation and look-ahead both ask here."""
        found = self.local.get(name)
        if found is None:
            found = self.shared.get(name)
        if found is None:
            found = self.shared.get(NET_PARAMETER + name)
        return self.shared.get(FUNCTION + name) if found is None else found

    def callee(self, name: str) -> Routine | None:
        """The deck's function of this name, which hides a built-in one."""
        return self.shared.get(FUNCTION + name)

    def called(self, parameters: dict[str, Any]) -> Scope:
        return Scope(Names(parameters), self.shared, self.context)

    def with_local(self, name: str, value: Value) -> Scope:
        return Scope(Names({name: value}, self.local), self.shared, self.context)

    def with_local_batch(self, name: str, values: Value) -> Scope:
        """Start a batch of its own, such as the terms of a sum, which no outer batch may mix with."""
        return Scope(Batch({name: values}, _Scalars(self.local)), _Scalars(self.shared), self.context)

    def with_shared_batch(self, values: dict[str, Any]) -> Scope:
        """The same for loop indices, clocks and markings."""
        return Scope(_Scalars(self.local), _Scalars(self.shared), self.context).with_shared(values, Batch)

    def with_shared(self, values: dict[str, Any], table: type[Names] = Names) -> Scope:
        """Loop indices and clocks, which hide local and global names alike."""
        return Scope(table(values, self.local), table(values, self.shared), self.context)

    def isolated(self) -> Scope:
        return Scope(_Isolated({}, self.local), _Isolated({}, self.shared), self.context)

    def restricted(self, rows: Ints) -> Scope:
        return Scope(_Subset(self.local, rows), _Subset(self.shared, rows), self.context)

    def bind(self, name: str, value: Answer) -> None:
        names = self.shared if self.local.get(name) is None else self.local
        before = names.get(name)
        names.set(name, value)
        if varies(value) or varies(before) or before != value:
            self.context.changes += 1

    def names(self, prefix: str = "") -> Iterator[str]:
        """The known names of one kind, for suggestions."""
        for key in (*self.local.known(), *self.shared.known()):
            if key.startswith(prefix) and (prefix or key[0] != "("):
                yield key.removeprefix(prefix)


class Routine(Protocol):
    """A `func` or a `var`."""

    parameters: tuple[str, ...]

    def call(self, scope: Scope) -> Answer: ...


class Markings(Protocol):
    """The markings of a net on which an expression is evaluated, one for each pass."""

    def query(self, kind: str, word: str) -> Value: ...

    def __getitem__(self, rows: Ints) -> Markings: ...
