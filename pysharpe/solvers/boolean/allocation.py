"""OxiDD's managers, which reserve their whole capacity at once and abort the process when memory is refused."""

from __future__ import annotations

import mmap
import os
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from oxidd.bdd import BDDManager
from oxidd.zbdd import ZBDDManager

from pysharpe.errors import Fault

M = TypeVar("M", BDDManager, ZBDDManager)

SHARED_NODES = 1 << 15  # about 10 ms of work, which a module that outgrows the shared manager does again
SHARED_VARIABLES = 2000  # each slows every later collection
_MAX_NODES = 4_000_000_000  # OxiDD numbers them in 32 bits
_MAX_CACHE = 1 << 22  # entries

# Address space, as measured with OxiDD 0.13.
_NODE_BYTES = 48  # 16 at once, and up to 32 as the unique tables grow
_CACHE_BYTES = 20
_THREAD_BYTES = 150 << 20  # a manager starts two threads, and glibc gives each a heap of 64 MB
_POOL_STACK_BYTES = 4 << 20  # instead of 1 GB; with one thread in the pool, operations run on the caller's stack
_RELEASE_SECONDS = 0.2  # a dropped manager is freed by its own thread, a little later
_SHRINK = 0.8

_starting = threading.Lock()
_idle: defaultdict[tuple[type, int], list[Any]] = defaultdict(list)  # by process, as a fork copies no threads


def memory_fault() -> Fault:
    hint = "allow the process more memory, as with 'ulimit -v', or split the model"
    return Fault("out of memory: the decision diagram does not fit", hint=hint)


def has_room(size: int) -> bool:
    """Whether the system would grant so many bytes now. They are not touched, so asking costs nothing."""
    try:
        mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True


def _fits(nodes: int, cache: int) -> bool:
    entries = 1 << (min(cache, _MAX_CACHE) - 1).bit_length()
    return nodes <= _MAX_NODES and has_room(_THREAD_BYTES + _NODE_BYTES * nodes + _CACHE_BYTES * entries)


def affordable(nodes: int) -> int:
    """So many nodes, or about as many as there is memory for."""
    if not _fits(nodes, nodes):
        time.sleep(_RELEASE_SECONDS)
    while nodes and not _fits(nodes, nodes):
        nodes = int(nodes * _SHRINK)
    return nodes


def new_manager(kind: type[M], nodes: int, cache: int, variables: int) -> M:
    with _starting:
        if not _fits(nodes, cache):
            time.sleep(_RELEASE_SECONDS)
            if not _fits(nodes, cache):
                raise memory_fault()
        ours = "OXIDD_STACK_SIZE" not in os.environ
        os.environ.setdefault("OXIDD_STACK_SIZE", str(_POOL_STACK_BYTES))
        try:
            manager = kind(nodes, min(cache, _MAX_CACHE), 1)
        finally:
            if ours:
                del os.environ["OXIDD_STACK_SIZE"]
    manager.add_vars(variables)
    return manager


@contextmanager
def shared_manager(kind: type[M], variables: int) -> Iterator[M]:
    """An empty manager of SHARED_NODES, lent to one thread at a time."""
    idle = _idle[kind, os.getpid()]
    try:
        manager = idle.pop()
    except IndexError:
        manager = new_manager(kind, SHARED_NODES, SHARED_NODES, 0)
    try:
        manager.gc()
        if variables > manager.num_vars():
            manager.add_vars(variables - manager.num_vars())
        yield manager
    finally:
        idle.append(manager)
