"""A worker process: it takes jobs on its standard input and gives outcomes on its standard output."""

import os
import pickle
import signal
import sys
import threading
import time


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    import pysharpe.runner  # noqa: F401  (start-up does not count against the first deck's time)
    from pysharpe.batching.jobs import run_job
    from pysharpe.syntax.grammar import line_parser

    line_parser()
    answer = None
    while True:
        try:
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            job = pickle.load(sys.stdin.buffer)
        except (EOFError, BrokenPipeError):
            return
        answer = run_job(job)


if __name__ == "__main__":
    serve()
