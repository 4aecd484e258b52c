"""A worker process: it takes jobs on its standard input and gives outcomes on its standard output."""

import os
import pickle
import queue
import signal
import threading
import time
from typing import BinaryIO

from pysharpe.batching.transport import READY, packed, unpacked


def _end_with_parent(parent: int) -> None:
    """For a parent whose forked children keep the pipe open after it."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _receive(pipe: BinaryIO, jobs: queue.SimpleQueue[bytes]) -> None:
    """Reads on while a deck runs: on Windows the closed pipe is the only sign that the parent is gone."""
    try:
        while True:
            jobs.put(pickle.load(pipe))
    finally:
        os._exit(1)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    import pysharpe.runner  # noqa: F401  (start-up does not count against the first deck's time)
    from pysharpe.batching.jobs import run_job
    from pysharpe.syntax.grammar import line_parser

    line_parser()
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as answers, open(os.devnull, "r+b") as null:
        for standard in range(3):  # from here on, no library can read from the pipes or print into them
            os.dup2(null.fileno(), standard)
        jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_receive, args=(requests, jobs), daemon=True).start()
        try:
            answers.write(READY)
            while True:
                answers.flush()
                pickle.dump(packed(run_job(unpacked(jobs.get()))), answers)
        finally:
            os._exit(1)  # closing the pipe would wait for the thread that reads it


if __name__ == "__main__":
    serve()
