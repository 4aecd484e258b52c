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
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeVar

from pysharpe.batching.jobs import Job, Outcome, failure, run_job
from pysharpe.batching.transport import READY, packed, unpacked

T = TypeVar("T")

_AHEAD = 256  # decks that may finish before an earlier one, whose outcomes wait in memory
_EXIT_SECONDS = 1  # for a process that has closed its pipe to end with its own status


class _StartFailure(Exception):
    pass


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
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "pysharpe.batching.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    env=threads | dict(os.environ) | {"PYTHONPATH": path},
                )
            except OSError as error:
                raise _StartFailure(error) from None
            self._await_ready(self._process)
        return self._process

    def _await_ready(self, process: subprocess.Popen[bytes]) -> None:
        """Skip what Python and its libraries print as they start. If the worker ends there, the last line says why."""
        assert process.stdout
        last = b""
        for line in process.stdout:
            if line.endswith(READY):
                return
            last = line.strip() or last
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_EXIT_SECONDS)
        ending = f"it ended with status {self.stop()}"
        raise _StartFailure(f"{ending} after printing {last.decode(errors='replace')!r}" if last else ending)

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
            pickle.dump(packed(job), process.stdin)
            process.stdin.flush()
            return unpacked(pickle.load(process.stdout))
        except _StartFailure as cause:
            return failure(job.path, f"the worker could not start: {cause}")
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
        yield from _in_order(
            ((job, threads.submit(run, job)) for job in jobs), _AHEAD * workers, lambda outcome: outcome
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in pool:
            worker.interrupt()
        threads.shutdown()
        for worker in pool:
            worker.stop()


def outcomes_from(executor: Executor, jobs: Iterable[Job], timeout: float | None) -> Generator[Outcome, None, None]:
    """Decks are read here and sent whole, so the executor's machines need not share the files."""
    from pysharpe.formats import parse_file

    def submit(job: Job) -> Future[bytes]:
        try:
            return executor.submit(_run_for, packed(job._replace(deck=job.deck or parse_file(job.path))), timeout)
        except Exception as error:  # a pool that an earlier deck has broken
            refused: Future[bytes] = Future()
            refused.set_exception(error)
            return refused

    return _in_order(((job, submit(job)) for job in jobs), 40 * _AHEAD, unpacked)


def _run_for(sent: bytes, timeout: float | None) -> bytes:
    """Only a process of our own can be stopped."""
    job = unpacked(sent)
    (outcome,) = [run_job(job)] if timeout is None else outcomes([job], 1, timeout)
    return packed(outcome)


def _in_order(
    submitted: Iterator[tuple[Job, Future[T]]], ahead: int, read: Callable[[T], Outcome]
) -> Generator[Outcome, None, None]:
    waiting: deque[tuple[Job, Future[T]]] = deque()
    while True:
        while len(waiting) < ahead and (entry := next(submitted, None)):
            waiting.append(entry)
        if not waiting:
            return
        job, future = waiting.popleft()
        try:
            outcome = read(future.result())
        except Exception as error:
            outcome = failure(job.path, f"the executor failed: {type(error).__name__}: {error}")
        yield outcome
