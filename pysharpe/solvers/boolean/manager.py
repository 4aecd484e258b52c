"""What building any diagram in OxiDD needs: room on the stack, a limit, and a way out to flat arrays."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.boolean.allocation import has_room, memory_fault
from pysharpe.solvers.boolean.diagram import Diagram

T = TypeVar("T")

MAX_VARIABLES = 500_000
_SHALLOW = 2000
_STACK_BYTES = 250 << 20
_EXPORTED_NODES = 5000
_EXPORT_BYTES = 64  # for each node, in the hash tables of OxiDD's export while they double

_sizing_stack = threading.Lock()  # the size is one setting for all threads


def node_limit_fault(limit: int) -> Fault:
    cause = f"the decision diagram needs more than the limit of {limit:,} nodes"
    return Fault(cause, hint="--max-nodes raises the limit")


def with_stack_for(variables: int, work: Callable[[], T]) -> T:
    """OxiDD recurses once for each variable, and would crash the process at the end of an ordinary stack."""
    if variables > MAX_VARIABLES:
        raise Fault(f"{variables:,} events depend on each other; the limit is {MAX_VARIABLES:,}")
    if variables <= _SHALLOW:
        return work()
    from concurrent.futures import Future

    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    with _sizing_stack:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            threading.Thread(target=run, daemon=True).start()
        except RuntimeError:
            raise memory_fault() from None
        finally:
            threading.stack_size(usual)
    return outcome.result()


def flatten(function: Any, false: Any, true: Any) -> Diagram:
    if (size := function.node_count()) > _EXPORTED_NODES:
        if not has_room(_EXPORT_BYTES * size):
            raise memory_fault()
        try:
            return _by_export(function)
        except OSError:
            pass
    number = {false: 0, true: 1}
    nodes = [function] if function not in number else []
    number.setdefault(function, 2)
    inputs, children = [0, 0], [0, 0, 1, 1]
    for node in nodes:
        inputs.append(node.node_level())
        for child in node.cofactors():
            children.append(known := number.setdefault(child, len(number)))
            if known == len(nodes) + 2:
                nodes.append(child)
    return Diagram.sorted_from(np.array(inputs), np.array(children[::2]), np.array(children[1::2]), number[function])


def _by_export(function: Any) -> Diagram:
    """Through a DDDMP file, which is faster than visiting the nodes from Python and needs no object for each."""
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as folder:
        function.manager.export_dddmp(path := os.path.join(folder, "diagram"), [function], ascii=True)
        with open(path) as file:
            header = {words[0]: words[1:] for line in iter(file.readline, ".nodes\n") if (words := line.split())}
            terminals = [file.readline().split()[1] in ("T", "B") for _ in range(2)]
            _, tested, high, low = np.loadtxt(file, np.int32, comments=".end", unpack=True)
    number = np.arange(-1, len(tested) + 2)  # the file counts from 1
    number[1:3] = terminals
    inputs = np.append([0, 0], np.array(header[".ids"], int)[tested])
    children = np.append([0, 1], number[high]), np.append([0, 1], number[low])
    return Diagram.sorted_from(inputs, *children, int(number[int(header[".rootids"][0])]))
