"""Adaptive Gauss-Legendre quadrature for many integrals at once, on panels in the logarithm of a distance.

A density may be infinite just after time 0 or a jump, and changes on scales many orders of magnitude apart. In the
logarithm of the distance from that point it is smooth.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pysharpe.errors import Fault
from pysharpe.values import Floats, Ints, Mask, Value, totals_by

FLOOR = 1e-250  # the least probability that is held to all its digits
NEAREST = 1e-11  # of the shortest time scale: so near an anchor, anything that is finite is constant to nine digits

_NODES = 24
_TOLERANCE = 3e-11  # for a panel's last Legendre coefficients, relative to the whole integral. The error is far less.
_EASING = 0.4  # any power below 1 keeps errors under the floor from mattering above it
_ANCHOR_SPLIT = 1e4  # what is left of a panel at its anchor, which has no middle in the logarithm
_MAX_ROUNDS = 60  # of bisection, which then reaches neighbouring doubles
_MAX_PANELS = 3_000_000
_MAX_GROWTH = 2000  # panels that bisection may add to each integral; the hardest in the tests need under 100
_PANELS_AT_ONCE = 4000  # 100,000 points, which bounds the memory of an integrand


class Panels(NamedTuple):
    """Each runs from the distance `near` to `far` from one of the caller's anchors. `near` is 0 at the anchor."""

    anchor: Ints
    near: Floats
    far: Floats

    def chosen(self, which: Mask | Ints | slice) -> Panels:
        return Panels(self.anchor[which], self.near[which], self.far[which])

    def joined(self, other: Panels) -> Panels:
        return Panels(*map(np.concatenate, zip(self, other, strict=True)))  # type: ignore[arg-type]

    def log_widths(self) -> Floats:
        return np.log1p((self.far - self.near) / self.near)

    def halves(self) -> Panels:
        middle = np.where(self.near > 0, np.sqrt(self.near) * np.sqrt(self.far), self.far / _ANCHOR_SPLIT)
        return Panels(self.anchor, self.near, middle).joined(Panels(self.anchor, middle, self.far))

    def nodes(self) -> tuple[Floats, Floats]:
        """For each panel, the distances of its near end, its nodes and its far end; and the nodes' weights.

        A panel at its anchor is so short that all its nodes stand at its middle.
        """
        fractions, weights, _ = _gauss()
        first = self.near == 0
        widths = np.where(first, 1.0, self.log_widths())[:, None]
        inner = np.where(first[:, None], self.far[:, None] / 2, self.near[:, None] * np.exp(widths * fractions))
        lengths = np.where(first[:, None], self.far[:, None], inner * widths)
        return np.hstack([self.near[:, None], inner, self.far[:, None]]), lengths * weights


# From panels to the weighted values at their nodes (rows, panels, nodes), and what to add to each panel's error:
# more for a fault that the caller can see, and less for noise that no shorter panel would remove.
Rule: TypeAlias = Callable[[Panels], tuple[Floats, Value]]


@functools.cache
def _gauss() -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on (0, 1), by Golub and Welsch, and the two highest Legendre polynomials at the nodes."""
    k = np.arange(1.0, _NODES)
    nodes, vectors = np.linalg.eigh(np.diag(k / np.sqrt(4 * k * k - 1), -1))
    return (nodes + 1) / 2, vectors[0] ** 2, (vectors[-2:] / vectors[0]).T


def eased(tolerance: float, size: Value, floor: float) -> Value:
    """A relative tolerance that loosens below the floor, and reaches 1 well before doubles underflow."""
    return tolerance * np.maximum(floor / np.maximum(size, 1e-320), 1.0) ** _EASING


def cut(cuts: Floats, first: Floats, lengths: Floats) -> Panels:
    """Panels from each anchor to its length, with the first one `first` long and the rest ending at a row of `cuts`."""
    first, lengths = np.minimum(first, lengths)[:, None], lengths[:, None]
    ends = np.sort(np.hstack([0 * first, first, np.clip(cuts, first, lengths), lengths]), axis=1)
    anchor, column = np.nonzero(ends[:, 1:] > ends[:, :-1])
    return Panels(anchor, ends[anchor, column], ends[anchor, column + 1])


def integrate(
    rule: Rule, panels: Panels, group: Callable[[Panels], Ints], count: int, floor: float, beside: Value = 0.0
) -> Floats:
    """A row for each of the rule's rows, and a column for each of `count` groups of panels.

    A panel is halved until its error is small against its group's integral, or against what stands `beside` that.
    """
    most = min(len(panels.near) * 8 + _MAX_GROWTH * count, _MAX_PANELS)
    found = _estimates(rule, panels)
    for _ in range(_MAX_ROUNDS):
        (values, sizes, errors), groups = found, group(panels)
        if not np.isfinite(found).all():
            raise Fault("overflow: an integral over time is beyond the range of a double")
        scale = np.array([totals_by(groups, row, count) for row in sizes]) + beside + floor * 1e-50
        excess = errors / (scale * eased(_TOLERANCE, scale, floor))[:, groups]
        if not (rough := (excess > 1).any(axis=0)).any():
            return np.array([totals_by(groups, row, count) for row in values])
        if len(rough) > most:
            break
        finer = panels.chosen(rough).halves()
        panels = panels.chosen(~rough).joined(finer)
        found = np.concatenate([found[:, :, ~rough], _estimates(rule, finer)], axis=2)
    raise Fault(f"an integral over time did not converge: its relative residual is {excess.max() * _TOLERANCE:.1e}")


def _estimates(rule: Rule, panels: Panels) -> Floats:
    """Each panel's integrals, those of the absolute values, and their errors."""
    found = []
    for at in range(0, len(panels.near), _PANELS_AT_ONCE):
        values, known = rule(panels.chosen(slice(at, at + _PANELS_AT_ONCE)))
        found.append([values.sum(axis=2), np.abs(values).sum(axis=2), np.abs(values @ _gauss()[2]).max(axis=2) + known])
    return np.concatenate(found, axis=2)
