"""A net whose rates are arrays is explored with the rates of its first case."""

from __future__ import annotations

from typing import Any

import numpy as np

from pysharpe.evaluation.scope import Names, Scope
from pysharpe.values import Tails, varies


class _FirstCase(Names):
    __slots__ = ()

    def get(self, key: str) -> Any:
        if not varies(found := super().get(key)):
            return found
        return Tails(*(float(np.ravel(tail)[0]) for tail in found)) if isinstance(found, Tails) else found.item(0)


def first_case(scope: Scope) -> Scope:
    return Scope(_FirstCase({}, scope.local), _FirstCase({}, scope.shared), scope.context)
