"""The values that a loop, sum or table runs through."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pysharpe.errors import Fault
from pysharpe.evaluation.context import Context
from pysharpe.values import Floats

BLOCK = 8192  # passes evaluated at once: enough to hide Python's overhead, few enough to stay in cache


class Steps:
    """low, low + step, ... up to high, which is included despite rounding.

    As a context manager it counts towards the limit on the passes of the loops inside it.
    """

    def __init__(self, low: float, high: float, step: float, context: Context) -> None:
        if step == 0:
            raise Fault("the step is zero, so the loop would never end")
        self._low, self._high, self._step = low, high, step
        self._slack = min(0.25, 1e-9 + 4e-16 * max(abs(low), abs(high)) / abs(step))
        span = max(-1.0, (high - low) / step + self._slack)
        self._context = context
        check_passes((span // 1 + 1 if math.isfinite(span) else span) * context.passes, context)
        self.count = math.floor(span) + 1

    def __enter__(self) -> Steps:
        self._outer = self._context.passes
        self._context.passes *= max(self.count, 1)
        return self

    def __exit__(self, *_: object) -> None:
        self._context.passes = self._outer

    def __iter__(self) -> Iterator[float]:
        for block in self.blocks():
            yield from block.tolist()

    def blocks(self) -> Iterator[Floats]:
        low, step, scale = self._in_decimal_units()
        for start in range(0, self.count, BLOCK):
            points = (low + step * np.arange(start, min(start + BLOCK, self.count), dtype=float)) / scale
            if self.count > 1 and abs(points[-1] - self._high) <= self._slack * abs(self._step):
                points[-1] = self._high
            yield points

    def _in_decimal_units(self) -> tuple[float, float, float]:
        """Whole numbers of a decimal unit where there is one, so that 0.1 + 2 * 0.1 is the deck's 0.3."""
        reach = abs(self._low) + abs(self._step) * self.count
        for scale in (10.0**digits for digits in range(23)):
            if reach * scale > 1e15:
                break
            low, step = round(self._low * scale), round(self._step * scale)
            if low / scale == self._low and step / scale == self._step:
                return low, step, scale
        return self._low, self._step, 1.0


def check_passes(count: float, context: Context) -> None:
    if count > context.limits.passes:
        around = ", with the loops around it," if context.passes > 1 else ""
        cause = f"this loop{around} makes more passes than the limit of {context.limits.passes:,}"
        raise Fault(cause, hint="--max-passes raises the limit")
