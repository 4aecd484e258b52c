"""Reducing a task graph to nested series and forks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias


class Fork(NamedTuple):
    """Branches after the task `after`. Each comes with the successors of that task which start it."""

    after: str
    branches: list[tuple[tuple[str, ...], Series]]


Series: TypeAlias = list[str | Fork]


class NotSeriesParallel(Exception):
    def __init__(self, node: str) -> None:
        self.node = node


class _Piece:
    def __init__(self, series: Series, firsts: tuple[str, ...], lasts: tuple[str, ...]) -> None:
        self.series, self.firsts, self.lasts = series, firsts, lasts
        self.before: dict[_Piece, None] = {}  # ordered sets
        self.after: dict[_Piece, None] = {}


def decompose(successors: Mapping[str, list[str]], exits: Mapping[str, str]) -> Series:
    """The graph has one entry node. A kofn exit joins all its branches at once; others may join some earlier."""
    pieces = {node: _Piece([node], (node,), (node,)) for node in successors}
    for node, following in successors.items():
        for other in following:
            _link(pieces[node], pieces[other])
    left = dict.fromkeys(pieces.values())
    while len(left) > 1:
        if not (_join_series(left) | _join_forks(left, exits) or _fill_shortcut(left)):
            stuck = [piece for piece in left if len(piece.before) > 1] or list(left)[1:]
            raise NotSeriesParallel(stuck[0].firsts[0])
    return next(iter(left)).series


def _link(first: _Piece, second: _Piece) -> None:
    first.after[second] = second.before[first] = None


def _join_series(left: dict[_Piece, None]) -> bool:
    count = len(left)
    for piece in list(left):
        while piece in left and len(piece.after) == 1:
            (following,) = piece.after
            if len(following.before) > 1 or following is piece:
                break
            piece.series += following.series
            piece.lasts, piece.after = following.lasts, {}
            for other in following.after:
                del other.before[following]
                _link(piece, other)
            del left[following]
    return len(left) < count


def _join_forks(left: dict[_Piece, None], exits: Mapping[str, str]) -> bool:
    alike: dict[tuple[frozenset[_Piece], frozenset[_Piece]], list[_Piece]] = defaultdict(list)
    for piece in left:
        if len(piece.before) == 1:
            alike[frozenset(piece.before), frozenset(piece.after)].append(piece)
    count = len(left)
    for kept, *others in alike.values():
        if not others:
            continue
        (parent,) = kept.before
        kinds = {exits.get(node) for node in parent.lasts}
        if len(parent.lasts) > 1 and kinds not in ({"max"}, {"min"}):
            continue
        if kinds == {"kofn"} and len(others) + 1 < len(parent.after):
            continue
        group = [kept, *others]
        kept.series = [Fork(parent.lasts[0], [(piece.firsts, piece.series) for piece in group])]
        kept.firsts = tuple(node for piece in group for node in piece.firsts)
        kept.lasts = tuple(node for piece in group for node in piece.lasts)
        for piece in others:
            del left[piece], parent.after[piece]
            for other in piece.after:
                del other.before[piece]
    return len(left) < count


def _fill_shortcut(left: dict[_Piece, None]) -> bool:
    """An edge straight to where another branch ends is a branch that takes no time."""
    for piece in left:
        if len(piece.before) == len(piece.after) == 1:
            (parent,), (join,) = piece.before, piece.after
            if join in parent.after:
                empty = _Piece([], join.firsts, ())
                del parent.after[join], join.before[parent]
                _link(parent, empty)
                _link(empty, join)
                left[empty] = None
                return True
    return False
