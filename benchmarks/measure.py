"""Timing whole processes side by side."""

from __future__ import annotations

import os
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

Command = Sequence[str | os.PathLike[str]]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    status: int
    output: str  # the last megabyte or so
    errors: str


def once(command: Command, timeout: float = 600) -> Timing:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        timer = threading.Timer(timeout, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(max(0, output.tell() - 3_000_000))
        errors.seek(0)
        return Timing(seconds, usage.ru_maxrss / 1024, process.returncode, output.read().decode(), errors.read().decode())


def side_by_side(commands: Sequence[Command], runs: int, timeout: float = 600) -> list[Timing]:
    """The median time and the peak memory of each. The commands take turns, so that a busy spell hits all."""
    rounds = [[once(command, timeout) for command in commands] for _ in range(runs)]
    return [
        max(timings, key=lambda timing: abs(timing.status))._replace(
            seconds=statistics.median(timing.seconds for timing in timings),
            megabytes=max(timing.megabytes for timing in timings),
        )
        for timings in zip(*rounds, strict=True)
    ]
