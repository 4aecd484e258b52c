"""Markings in words."""

import numpy as np

from pysharpe.models.nets.layout import NetLayout
from pysharpe.solvers.nets.markings import Markings


def marking_names(layout: NetLayout, markings: Markings) -> list[str]:
    """Each marking by its places that hold tokens, as in "up=2 down=1"."""
    names = [""] * len(markings)
    for place, at in layout.places.items():
        tokens = markings.tokens(at)
        rows = np.flatnonzero(tokens)
        for row, count in zip(rows.tolist(), tokens[rows].tolist(), strict=True):
            names[row] += f" {place}={count}"
    return [name[1:] or "no tokens" for name in names]
