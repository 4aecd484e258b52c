"""Workers that last for many decks, and are replaced when one hangs or dies."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor

from pysharpe.batching.jobs import Job, Outcome, failure, run_job

_AHEAD = 256  # decks that may finish before an earlier one, whose outcomes wait in memory


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.retired = False

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            # Each worker has one core, and finds the package where this process did.
            threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
            home = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
            path = os.pathsep.join([*(entry for entry in sys.path if os.path.isabs(entry)), home])
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "pysharpe.batching.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=threads | dict(os.environ) | {"PYTHONPATH": path},
            )
            pickle.load(self._process.stdout)  # type: ignore[arg-type]
        return self._process

    def run(self, job: Job, timeout: float | None) -> Outcome:
        start, timer = time.perf_counter(), None
        try:
            process = self._started()
            assert process.stdin and process.stdout
            start = time.perf_counter()
            if self.retired:
                raise EOFError
            if timeout is not None:
                timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), process.kill)
                timer.start()
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            seconds, status = time.perf_counter() - start, self.stop()
            if timeout is not None and seconds >= timeout:
                return failure(job.path, f"timed out after {timeout:g} seconds", seconds)
            return failure(job.path, f"the worker died with status {status}, perhaps for lack of memory", seconds)
        finally:
            if timer:
                timer.cancel()
                timer.join()
                if time.perf_counter() - start >= timer.interval:  # it may have struck just after the answer
                    self.stop()

    def interrupt(self) -> None:
        self.retired = True
        if process := self._process:
            process.kill()

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with contextlib.suppress(OSError), process:
            pass
        return process.wait()


def default_jobs() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(jobs: Iterable[Job], workers: int, timeout: float | None) -> Generator[Outcome, None, None]:
    """In the order of the jobs. A worker starts when it is first needed."""
    pool = [_Worker() for _ in range(workers)]
    idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
    for worker in pool:
        idle.put(worker)

    def run(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(job, timeout)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(workers)
    try:
        yield from _in_order(((job, threads.submit(run, job)) for job in jobs), _AHEAD * workers)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in pool:
            worker.interrupt()
        threads.shutdown()
        for worker in pool:
            worker.stop()


def outcomes_from(executor: Executor, jobs: Iterable[Job], timeout: float | None) -> Generator[Outcome, None, None]:
    """Decks are read here and sent whole, so the executor's machines need not share the files."""
    from pysharpe.syntax.parser import parse_file

    def submit(job: Job) -> Future[Outcome]:
        try:
            return executor.submit(_run_for, job._replace(deck=parse_file(job.path)), timeout)
        except Exception as error:  # a pool that an earlier deck has broken
            refused: Future[Outcome] = Future()
            refused.set_exception(error)
            return refused

    return _in_order(((job, submit(job)) for job in jobs), 40 * _AHEAD)


def _run_for(job: Job, timeout: float | None) -> Outcome:
    """Only a process of our own can be stopped."""
    if timeout is None:
        return run_job(job)
    (outcome,) = outcomes([job], 1, timeout)
    return outcome


def _in_order(submitted: Iterator[tuple[Job, Future[Outcome]]], ahead: int) -> Generator[Outcome, None, None]:
    waiting: deque[tuple[Job, Future[Outcome]]] = deque()
    while True:
        while len(waiting) < ahead and (entry := next(submitted, None)):
            waiting.append(entry)
        if not waiting:
            return
        job, future = waiting.popleft()
        try:
            outcome = future.result()
        except Exception as error:
            outcome = failure(job.path, f"the executor failed: {type(error).__name__}: {error}")
        yield outcome
