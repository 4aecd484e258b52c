"""Generated decks, each with the exact value of the last number that it prints."""

from __future__ import annotations

import math
from typing import NamedTuple

import mpmath
import numpy as np


class Generated(NamedTuple):
    text: str
    last: float


def _deck(lines: list[str], last: float) -> Generated:
    return Generated("\n".join(["format 10", *lines, "end\n"]), last)


def queue_edges(lines: int) -> Generated:
    """A birth-death chain, written out."""
    edges = [f"s{i} s{i + 1} lambda\ns{i + 1} s{i} mu" for i in range(lines // 2)]
    last = 1e-4 / -math.expm1((lines // 2 + 1) * math.log1p(-1e-4))
    return _deck(["bind lambda .9999", "bind mu 1", "markov m", *edges, "end", "expr prob(m, s0)"], last)


def grid_edges(lines: int) -> Generated:
    """Two independent queues, whose chain fills in when it is eliminated. No two rates are written alike."""
    side = round(math.sqrt(lines / 4))
    edges = []
    for i in range(side):
        for j in range(side - 1):
            x, y = 1 + i + j / 1000, 1 + j + i / 999
            edges += [f"{i}_{j} {i}_{j + 1} {0.9 * x!r}", f"{i}_{j + 1} {i}_{j} {x!r}"]
            edges += [f"{j}_{i} {j + 1}_{i} {0.9 * y!r}", f"{j + 1}_{i} {j}_{i} {y!r}"]
    return _deck(["markov m", *edges, "end", "expr prob(m, 0_0)"], (0.1 / (1 - 0.9**side)) ** 2)


def rebinding(passes: int) -> Generated:
    """Four units and one repairer: five states."""
    edges = [f"{i} {i + 1} {4 - i}*lambda" for i in range(4)] + [f"{i + 1} {i} mu" for i in range(3)]
    stay = total = 0.0
    for i in range(4):
        stay = (1 + stay) / ((4 - i) * passes * 1e-6)
        total += stay
    loop = [f"loop i,1,{passes}", "bind lambda i*1e-6", "expr mean(m)", "end"]
    return _deck(["bind mu 1", "markov m", *edges, "end", "0 1", "end", *loop], total)


def rebinding_one_by_one(passes: int) -> Generated:
    """An `if` keeps the passes from running as arrays."""
    text, last = rebinding(passes)
    return Generated(text.replace("expr mean(m)", "if i > 0\nexpr mean(m)\nend"), last)


def two_chains() -> Generated:
    """A tree over a 3-state and a 4-state chain, with the mean of its result if `lambda` is uniform on (1e-3, 1e-2)."""
    import numpy as np
    from scipy.linalg import expm

    def survival(units: int, rate: float) -> float:
        generator = np.diag(rate * np.arange(units, 0, -1), 1) + np.diag([0.1] * (units - 1) + [0.0], -1)
        return 1 - expm(1000 * (generator - np.diag(generator.sum(axis=1))))[0, -1]

    nodes, weights = np.polynomial.legendre.leggauss(40)
    mean = weights @ [1 - survival(2, rate) * survival(3, rate) for rate in 5.5e-3 + 4.5e-3 * nodes] / 2
    lines = ["bind lambda 1e-3", "bind mu .1"]
    for units in (2, 3):
        edges = [f"{i} {i + 1} {units - i}*lambda" for i in range(units)] + [f"{i} {i - 1} mu" for i in range(1, units)]
        lines += [f"markov of{units}", *edges, "end", "0 1", "end"]
    tree = ["ftree t", "basic a cdf(of2)", "basic b cdf(of3)", "or top a b", "end"]
    return _deck([*lines, *tree, "expr tvalue(1000; t)"], float(mean))


def proof_tests(years: int) -> Generated:
    """Twelve units in series, each tested monthly, one after the other."""
    units = [f"comp u{i} tested(1e-6, 730, {730 * (i + 1)}/12)" for i in range(12)]
    series = "series all " + " ".join(f"u{i}" for i in range(12))
    gap, rate = 730 / 12, 1e-6
    ages = [sum(at if at <= i else (at - i - 1) % 12 for i in range(12)) for at in range(144 * years)]
    up = (
        sum(math.exp(-rate * gap * age) for age in ages) / len(ages) * -math.expm1(-12 * rate * gap) / (12 * rate * gap)
    )
    return _deck(["block b", *units, series, "end", f"expr avgvalue({8760 * years}; b)"], 1 - up)


def time_loop(passes: int) -> Generated:
    chain = ["markov m", "up down 1e-3", "down up 1", "end", "up 1", "end"]
    return _deck([*chain, f"loop t,1,{passes}", "expr tvalue(t; m, down)", "end"], 1e-3 / 1.001)


def statements(lines: int) -> Generated:
    return _deck(
        ["bind x0 0", *(f"bind x{i + 1} x{i} + 2*{i}" for i in range(lines)), f"expr x{lines}"], lines * (lines - 1)
    )


def wide_tree(gates: int) -> Generated:
    """A line of events, which fails when two neighbours have. Each event is shared by two gates."""
    p = 1e-3
    rows = [f"repeat e{i} prob({p})" for i in range(gates + 1)] + [f"and g{i} e{i} e{i + 1}" for i in range(gates)]
    good, half, failed = 1 - p, p, 0.0
    for _ in range(gates):
        good, half, failed = (good + half) * (1 - p), good * p, failed + half * p
    top = "or top " + " ".join(f"g{i}" for i in range(gates))
    return _deck(["ftree m", *rows, top, "end", "expr sysprob(m)"], failed)


def deep_tree(depth: int) -> Generated:
    """Ands and ors in turn, with one event at both the bottom and the top."""
    rows, given = ["repeat g0 prob(.5)"], 1.0
    for i in range(1, depth + 1):
        rows += [f"basic e{i} prob(.5)", f"{'and' if i % 2 else 'or'} g{i} g{i - 1} e{i}"]
        given = given / 2 if i % 2 else (1 + given) / 2
    return _deck(["ftree m", *rows, f"and top g{depth} g0", "end", "expr sysprob(m)"], given / 2)


def queue_net(places: int) -> Generated:
    sections = ["q 0", "in ind 1\nout ind 1", "", "q out 1", "in q 1", f"q in {places}"]
    return _deck(["gspn n", *(f"{rows}\nend" for rows in sections), "expr etok(n, q)"], places / 2)


def proof_tested_pair(period: int) -> Generated:
    """Two units, of which a failed one is repaired only in the last four hours of each period."""
    window = f"func intest() (t - {period}*floor(t/{period})) >= {period - 4}"
    chain = ["markov m time t", "2 1 2e-5", "1 2 10*intest()", "1 0 1e-5", "end", "2 1", "end"]
    with mpmath.workdps(40):  # the time spent in one period, over a geometric series of periods
        fail, moves, spent = mpmath.mpf("1e-5"), mpmath.eye(2), mpmath.zeros(2)
        for repair, hours in (0, period - 4), (10, 4):
            rates = mpmath.matrix([[-2 * fail, 2 * fail], [repair, -repair - fail]])
            stretch = mpmath.expm(rates * hours)
            moves, spent = moves * stretch, spent + moves * (stretch - mpmath.eye(2)) * rates**-1
        mean = float(sum(((mpmath.eye(2) - moves) ** -1 * spent)[0, :]))
    return _deck([window, *chain, "expr mean(m)"], mean)


def ageing_units(units: int) -> Generated:
    """Each survives with probability 1/e."""
    edges = [f"loop i,1,{units}", "$(i) $(i-1) i*2e-6*t", "end"]
    rewards = ["reward", f"loop i,1,{units}", "$(i) i", "end"]
    return _deck(
        ["markov m time t", *edges, *rewards, "end", f"{units} 1", "end", "expr exrt(1000; m)"], units / math.e
    )


def nearly_fixed_stay(stages: int) -> Generated:
    """A semi-Markov chain in which an Erlang time of mean 1 races a Weibull one."""
    edges = [f"a b erlang({stages},{stages})", "a c weibull(.02,1.3)", "b c weibull(.03,1.5)"]
    stay = np.linspace(0.5, 1.5, 20_001)
    density = np.exp((stages - 1) * np.log(stay) - stages * (stay - 1))
    survival = np.exp(-0.02 * stay**1.3 - 0.03 * (5 - stay) ** 1.5)
    return _deck(["semimark m", *edges, "end", "expr tvalue(5; m, b)"], float(density @ survival / density.sum()))


def tasks_in_series(tasks: int) -> Generated:
    """The density is smooth and flat at 0, so sums over a grid convolve it to all digits."""
    times, step = np.linspace(0, 2.8 * tasks, 8001, retstep=True)
    one = np.append(0, np.exp(-2 * (np.log(times[1:]) - 1) ** 2) / (times[1:] * math.sqrt(math.pi / 2)))
    below = np.array([math.erfc(math.sqrt(2) * (1 - math.log(t))) / 2 if t else 0.0 for t in times])
    for _ in range(tasks - 1):
        below = step * np.convolve(below, one)[: len(times)]
    edges = [f"loop i,1,{tasks - 1}", "$(i) $(i+1)", "end"]
    laws = [f"loop i,1,{tasks}", "dist $(i) lognormal(1,.5)", "end"]
    return _deck(["graph g", *edges, "end", *laws, "end", f"expr tvalue({times[-1]}; g)"], float(below[-1]))
