"""Decision diagrams where memory is short, and in managers that are shared."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ask, close

import pysharpe
from pysharpe.solvers.boolean import allocation, bdd

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")


def votes(count, p=0.1):
    """Modules that each fail with two of their three events."""
    rows = ""
    for i in range(count):
        rows += "".join(f"repeat {name}{i} prob({p})\n" for name in "abc")
        rows += f"and x{i} a{i} b{i}\nand y{i} b{i} c{i}\nand z{i} a{i} c{i}\nor m{i} x{i} y{i} z{i}\n"
    return f"ftree m\n{rows}or top {' '.join(f'm{i}' for i in range(count))}\nend"


def failure(count, p=0.1):
    return 1 - (1 - 3 * p**2 + 2 * p**3) ** count


def tangle(n):
    """No order of its events gives a small diagram."""
    rows = "".join(f"repeat e{i} prob(.1)\n" for i in range(n))
    rows += "".join(f"and g{i} e{i} e{(i * 7 + 1) % n} e{(i * 23 + 5) % n}\n" for i in range(n))
    return f"ftree m\n{rows}or top {' '.join(f'g{i}' for i in range(n))}\nend"


def with_spare_megabytes(spare, deck, *arguments):
    program = f"""
import resource, runpy, numpy
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + ({spare} << 20)
resource.setrlimit(resource.RLIMIT_AS, (size, size))
runpy.run_module("pysharpe", run_name="__main__")
"""
    arguments = [sys.executable, "-c", program, "-", *arguments]
    return subprocess.run(arguments, input=f"{deck}\nend\n", capture_output=True, text=True, timeout=120)


@on_linux
def test_many_modules_need_little_memory():
    done = with_spare_megabytes(600, f"{votes(100)}\nexpr sysprob(m)\nmincuts(m)")
    assert done.returncode == 0, done.stderr
    assert f"{failure(100) * 10:.4f}e-001" in done.stdout
    assert "order 2: 300" in done.stdout


@on_linux
def test_a_diagram_that_does_not_fit_is_our_error():
    done = with_spare_megabytes(340, f"{tangle(401)}\nexpr sysprob(m)", "--max-nodes", "3000000000")
    assert done.returncode == 2
    assert "does not fit" in done.stderr
    assert " | " in done.stderr


def test_a_huge_limit_is_approached_in_steps(monkeypatch):
    deck = pysharpe.loads(f"{tangle(41)}\nexpr sysprob(m)\nend")
    expected, capacities = deck.run().records[0].value, []

    def recording(kind, nodes, *rest):
        capacities.append(nodes)
        return allocation.new_manager(kind, nodes, *rest)

    monkeypatch.setattr(bdd, "new_manager", recording)
    monkeypatch.setattr(bdd, "SHARED_VARIABLES", 0)
    monkeypatch.setattr(bdd, "_ROUNDS", ((10, 3), (20, 1), (30, 1), (40, 1)))
    assert deck.run(limits=pysharpe.Limits(nodes=3_000_000_000)).records[0].value == close(expected)
    assert capacities[-1] > 4 * min(capacities)
    assert max(capacities) < 1_000_000


def test_threads_do_not_disturb_each_other():
    def solve(count):
        return ask(votes(count, 1 / count), "sysprob(m)", "rareevent(1; m)")

    with ThreadPoolExecutor(4) as threads:
        for count, found in enumerate(threads.map(solve, range(2, 20)), 2):
            assert found == close([failure(count, 1 / count), 3 / count])
