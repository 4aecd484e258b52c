"""The nets of the Quantitative Verification Benchmark Set, beside Storm on their JANI files or beside the floor."""

from __future__ import annotations

import re
import sys
from pathlib import Path

from measure import Command, Timing, side_by_side

# Each deck, with the largest ratio that we accept.
BESIDE_STORM = {"fms6": 1, "cluster128_long_run": 1, "cluster128_risk": 1, "majority": 1}
BESIDE_FLOOR = {"cluster4_long_run": 4, "cluster16_risk": 4, "embedded8_up_time": 4}
_STORM_TOLERANCE = 1e-4  # its default solver gets four digits of fms6


def is_right(deck: Path, timing: Timing) -> bool:
    """Every digit of the reference value, which lies beside the deck."""
    expected = deck.with_suffix(".out").read_text().split()
    return timing.status == 0 and timing.output.split()[: len(expected)] == expected


def beside_storm(deck: Path, pysharpe: Command, storm: str | None, runs: int) -> tuple[Timing, Timing | None]:
    """The deck's first line names its JANI file, property and constants. `storm` is a Python that has stormpy."""
    model, name, constants = re.findall(r"\* (\S+), property (\S+), constants (\S+)", deck.read_text())[0]
    peer = [[storm, Path(__file__).with_name("storm_jani.py"), deck.with_name(model), name, constants]] if storm else []
    ours, *peers = side_by_side([[*pysharpe, deck], *peer], runs)
    expected = float(deck.with_suffix(".out").read_text().split()[-1])
    if peers and (peers[0].status or abs(float(peers[0].output.split()[-1]) / expected - 1) > _STORM_TOLERANCE):
        print(f"{deck.stem}: Storm failed or disagrees: {peers.pop().errors[-200:]}", file=sys.stderr)
    return ours, peers[0] if peers else None
