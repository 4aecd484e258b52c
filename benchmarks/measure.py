"""Timing whole processes side by side."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from typing import NamedTuple

Command = Sequence[str | os.PathLike[str]]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    status: int
    output: str
    errors: str


# A child's peak memory starts from its parent's, so a small process does the starting.
_LAUNCHER = """
import os, signal, sys, time
start = time.perf_counter()
child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.alarm(int(sys.argv[1]))
_, status, usage = os.wait4(child, 0)
print("\\n", time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status), file=sys.stderr)
"""


def once(command: Command, timeout: int = 600) -> Timing:
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, str(timeout)]
    done = subprocess.run([*launcher, *command], stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True)
    errors, _, figures = done.stderr.rstrip().rpartition("\n")
    seconds, kilobytes, status = figures.split()
    return Timing(float(seconds), int(kilobytes) / 1024, int(status), done.stdout, errors)


def side_by_side(commands: Sequence[Command], runs: int, timeout: int = 600) -> list[Timing]:
    """The median time and the peak memory of each. The commands take turns, so that a busy spell hits all."""
    rounds = [[once(command, timeout) for command in commands] for _ in range(runs)]
    return [
        max(timings, key=lambda timing: abs(timing.status))._replace(
            seconds=statistics.median(timing.seconds for timing in timings),
            megabytes=max(timing.megabytes for timing in timings),
        )
        for timings in zip(*rounds, strict=True)
    ]
