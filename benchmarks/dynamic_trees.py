"""Each dynamic fault tree of a table, beside Storm's whole process."""

from __future__ import annotations

import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from measure import Command, Timing, side_by_side

_MEDIAN_TARGET = 3
_TIMEOUT = 60  # seconds, six times the most that a tree should take
_TOLERANCE = 1e-6  # Storm's own precision, and so the table's

Cells = tuple[str, Timing, str, Timing | None, float | None, bool]  # of a row of run.py


def _gives(timing: Timing, expected: float) -> bool:
    numbers = [word for word in timing.output.split() if word[0].isdigit()]
    return timing.status == 0 and bool(numbers) and math.isclose(float(numbers[-1]), expected, rel_tol=_TOLERANCE)


def dynamic_trees(table: Path, pysharpe: Command, storm: str | None, runs: int) -> Iterator[Cells]:
    """The files lie in a folder of the table's name. `storm` is a Python that has stormpy."""
    compared: list[tuple[float, Cells]] = []
    for tree in csv.DictReader(table.read_text().splitlines(), delimiter="\t"):
        name, expected = tree["tree"], float(tree["unreliability"])
        file = table.with_suffix("") / f"{name}.dft"
        peer = [[storm, Path(__file__).with_name("storm_tree.py"), file, tree["t"]]] if storm else []
        ours, *peers = side_by_side([[*pysharpe, file, "--set", f"mission_time={tree['t']}"], *peer], runs, _TIMEOUT)
        if peers and not _gives(peers[0], expected):
            print(f"{name}: Storm failed or disagrees: {peers.pop().errors[-200:]}", file=sys.stderr)
        if ours.status:
            print(f"{name}: no answer: {ours.errors[:200]}", file=sys.stderr)
        cells = (f"dynamic tree {name}", ours, "Storm", peers[0] if peers else None, None, _gives(ours, expected))
        yield cells
        if peers:
            compared.append((ours.seconds / peers[0].seconds if cells[-1] else math.inf, cells))
    if compared:
        _, (work, ours, name, theirs, _, right) = sorted(compared, key=lambda pair: pair[0])[len(compared) // 2]
        yield f"the median ratio, {work}", ours, name, theirs, _MEDIAN_TARGET, right
