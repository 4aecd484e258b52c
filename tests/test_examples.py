"""Every example against its transcript, and against a closed form."""

from math import comb, exp, factorial, gamma, log, log1p, sqrt

import mpmath
import pytest
from support import EXAMPLES, ROOT, close, command, stationary

import pysharpe

CLOSED_FORMS = {}


def closed_form(function):
    """The function is named for its example, and gives all the numbers that the example prints."""
    CLOSED_FORMS[function.__name__] = function
    return function


def at_least(m, n, r):
    return sum(comb(n, j) * r**j * (1 - r) ** (n - j) for j in range(m, n + 1))


def stages(rates, t):
    """The probability that stages of distinct rates are not all over by t."""
    return sum(exp(-r * t) * mpmath.fprod(o / (o - r) for o in rates if o != r) for r in rates)


def birth_death(ups, downs):
    weights = [1.0]
    for up, down in zip(ups, downs, strict=True):
        weights.append(weights[-1] * up / down)
    return [weight / sum(weights) for weight in weights]


@closed_form
def series_parallel():
    r, memory = exp(-0.1), exp(-0.05)
    return [r**4, 1 - (1 - r) ** 4, at_least(3, 4, r), *[at_least(1, 2, r) * at_least(2, 3, memory)] * 2]


@closed_form
def web_service():
    rate = 1 / 2000
    one = 2 * rate * 4
    down = 2 * rate * 0.05 * 0.25 + one * rate * 4
    return [525600 * (1 - (1 + one) / (1 + one + down) * 50000 / 50002)]


@closed_form
def shutdown():
    def chances(t):
        return [-mpmath.expm1(-rate * t) for rate in (2e-7, 1.5e-7, 2.85e-6, 2.85e-6)]

    def top(sensor, both, a, b):
        return 1 - (1 - sensor) * (1 - both) * (1 - a * b)

    q = chances(8759)
    figures = [mpmath.quad(lambda t: top(*chances(t)), [0, 8760]) / 8760]
    figures += [each for chance in (q[0], q[1], q[2] * q[3]) for each in (chance, chance / top(*q))]
    for at, own in enumerate(q):
        down, up = (top(*q[:at], state, *q[at + 1 :]) for state in (1, 0))
        figures += [own, down - up, own * (down - up) / top(*q), own * down / top(*q), down / top(*q), top(*q) / up]
    return figures


@closed_form
def tmr():
    gain = mpmath.log(mpmath.findroot(lambda r: 3 * r**2 - 2 * r**3 - 0.8, 0.7)) / log(0.8)
    curves = [each for r in (exp(-i / 10) for i in range(21)) for each in (r, 3 * r**2 - 2 * r**3)]
    assert 1.45 < gain < 1.55
    return [1000, 5000 / 6, 1000 * log(2), 1000 * log(2), gain, *curves]


@closed_form
def hybrid_hot_spares():
    def hybrid(n, r):
        return 1 - (1 - r) ** n - n * r * (1 - r) ** (n - 1)

    assert hybrid(4, 0.23) - 0.23 < 0 < hybrid(4, 0.24) - 0.24
    return [*(hybrid(n, 0.9) for n in range(3, 7)), hybrid(4, 0.23) - 0.23, hybrid(4, 0.24) - 0.24]


@closed_form
def warm_spare():
    gains = [stages([3.1, 3, 2], -log(r)) - r for r in (0.178, 0.179, 0.18)]
    assert gains[0] < 0 < gains[2]
    return gains


@closed_form
def chip_rates():
    fit = 1000 * (2 * (0.06 + 0.12) + 2 * 2 * (0.016 + 0.04))
    return [fit, fit, 1e9 / fit]


@closed_form
def shared_spare():
    return [1 - stages([2.25e-3, 2e-3], 100), 1 / 2.25e-3 + 1 / 2e-3]


@closed_form
def shared_memory():
    processor, private, shared = exp(-0.5), exp(-0.25), exp(-0.1)
    with_shared, without = (1 - processor) ** 2, (1 - processor * private) ** 2
    return [shared * with_shared + (1 - shared) * without, without - with_shared]


@closed_form
def cut_sets():
    return [1 - 0.99 * 0.98 * 0.97 * 0.995, 0.01 + 0.02 + 0.03 + 0.005]


@closed_form
def boards():
    units = [(exp(-2e-4 * t), exp(-1e-4 * t)) for t in (1000, 2000, 3000)]
    return [each for p, m in units for each in ((p * m) ** 2, at_least(1, 2, p) * at_least(1, 2, m))]


@closed_form
def flight():
    cruised, landed = (exp(-2e-4) * at_least(1, 2, exp(-wear)) for wear in (8e-4, 8e-4 + 2e-4))
    return [1 - cruised, 1 - cruised * exp(-8e-6), 1 - landed * exp(-8e-6 - 8e-6)]


@closed_form
def attack():
    return [0.01 * (1 - 0.9 * 0.8) + 0.99 * 0.05 * 0.1]


@closed_form
def privilege_graph():
    return [(1 + 0.5 / 0.01 + 0.1 / 0.2) / 0.6, 0.5 / 0.6]


@closed_form
def three_paths(r=0.9):
    lower = r * (1 - (1 - r) ** 2) ** 3 * (1 - (1 - r) ** 3)
    return [lower, r**6 - 3 * r**5 + r**4 + 2 * r**3, 1 - (1 - r**4) * (1 - r**3) ** 2]


@closed_form
def bridge():
    r = exp(-0.2)
    return [2 * r**2 + 2 * r**3 - 5 * r**4 + 2 * r**5, 2 * r**2 * (1 - r) ** 2]


@closed_form
def discrete_steps():
    return [0.9, 0.1, 0.5 / 0.6, 0.5]


@closed_form
def simplex():
    return [0.5 / 0.51, *(0.5 / 0.51 + 0.01 / 0.51 * exp(-0.51 * t) for t in range(0, 11, 2))]


@closed_form
def dual_processor(a=0.01, b=0.04, m=0.5):
    equal = (2 * a * m + m**2) / (2 * a**2 + 2 * a * m + m**2)
    shares = stationary({(0, 1): a, (0, 2): b, (1, 3): b, (2, 4): a, (1, 0): m, (2, 0): m, (3, 2): m, (4, 1): m})
    return [equal, equal, sum(shares[:3])]


@closed_form
def parallel_repair(a=1e-3, m=0.1):
    rates = [(3 * a + m + sign * sqrt((3 * a + m) ** 2 - 8 * a * a)) / 2 for sign in (-1, 1)]
    return [3 / (2 * a) + m / (2 * a * a), 0, *(1 - stages(rates, 10_000 * i) for i in range(1, 6))]


@closed_form
def tmr_repair():
    return [17_500]


@closed_form
def workstations(w=1e-4, f=5e-5):
    means = [(3 * w + f + m) / ((2 * w + f) * (w + f + m) - 2 * w * m) for m in (1, 0)]
    assert [round(mean) for mean in means] == [19_992, 9_333]
    return means


@closed_form
def scheduled_service():
    def waiting(t):
        return mpmath.exp(-1e-6 * t * t) * mpmath.gammainc(4, t / 125, regularized=True)

    up, fails = (mpmath.quad(f, [0, 500, 2000, 9000]) for f in (waiting, lambda t: 2e-6 * t * waiting(t)))
    return [up / (up + fails * exp(3.125) + (1 - fails) * 2)]


@closed_form
def parallel_coverage(a=1e-3, m=0.1):
    return [(a * (1 + 2 * c) + m) / (2 * a * (a + m * (1 - c))) for c in (0.9, 0.92, 0.94, 0.96, 0.98, 1)]


@closed_form
def tmr_safety():
    curves = (3 * exp(-2 * x) - 2 * exp(-3 * x) for x in (0, 0.5, 1, 1.5, 2))
    return [each for r in curves for each in (r, 1 - 0.05 * (1 - r))]


@closed_form
def three_active_one_spare(a=2e-4, spare=2e-5, c=0.98):
    first = 3 * a + spare
    covered = (3 * a * c + spare) / first
    survives = covered * stages([first, 3 * a, 2 * a], 1000) + (1 - covered) * exp(-1000 * first)
    return [1 / first + covered * 5 / (6 * a), survives]


@closed_form
def recovery_block(h=1e-4, s=5e-5, c=0.9, d=0.8, t=2000):
    safe = (s * d + 2 * h * c * (h * c + s * d) / (h + s)) / (2 * h + s)
    return [2 * c * exp(-(h + s) * t) - (2 * c - 1) * exp(-(2 * h + s) * t), safe, 1 - safe]


@closed_form
def duplex_fallback(a=1e-3, cs=0.9, cd=0.999, cds=0.98):
    given_unsafe = (1 + 2 * cds - 3 * cs * cds) / (2 * a * (1 - cs * cds))
    return [1 / a, 1 - cs, 1 / (2 * a), 1 - cd, 1 / (2 * a) + cds / a, 1 - cs * cds, given_unsafe]


@closed_form
def weibull_duplex(c=0.95):
    failed = [1 - 2 * c * exp(-x) + (2 * c - 1) * exp(-2 * x) for x in (1e-4 * t**1.5 for t in range(200, 801, 200))]
    mean = gamma(1 + 2 / 3) * (2 * c * 1e-4 ** (-2 / 3) - (2 * c - 1) * 2e-4 ** (-2 / 3))
    return [*(each for value in failed for each in (value, value)), mean]


@closed_form
def real_time(g=1e-4, c=0.99):
    def in_time(n, k):
        waits = max(0, k - n + 1)
        if not waits:
            return 1 - exp(-6)
        density = lambda u: n**waits * u ** (waits - 1) * mpmath.exp(-n * u) / factorial(waits - 1)  # noqa: E731
        return mpmath.quad(lambda u: density(u) * (1 - mpmath.exp(u - 6)), [0, 6])

    done, late = {}, {}
    for n in (1, 2):
        finds = birth_death([1.5] * 4, [min(k, n) for k in range(1, 5)])
        done[n] = 1.5 * sum(finds[k] * in_time(n, k) for k in range(4))
        late[n] = 1.5 * (1 - finds[4]) - done[n]
    return [(done[2] + 2 * g * c * done[1] / (g + hard * late[1])) / (2 * g + hard * late[2]) for hard in (0, 1)]


@closed_form
def work_done():
    return [1 - stages([0.02 / 1.8, 0.01], 100)]


@closed_form
def growth():
    return [10 * (1 - exp(-1)), 10 * (1 - exp(-0.1 * sqrt(50))), 10 * (1 - 3.5 * exp(-2.5)), 5, log1p(3) / 0.2]


@closed_form
def rejuvenation():
    def hours_down(interval):
        age, crash = 1 / 240, 1 / 720
        survives = stages([age, crash], interval)
        up = (age / crash * (1 - exp(-crash * interval)) - crash / age * (1 - exp(-age * interval))) / (age - crash)
        down = 0.1 * survives + exp(1 + 0.5**2 / 2) * (1 - survives)
        return 8760 * down / (up + down)

    return [hours_down(interval) for interval in range(40, 401, 20)]


@closed_form
def jelinski_moranda():
    return [20 * (1 - exp(-0.02 * t)) for t in range(0, 201, 50)]


@closed_form
def repair_shop():
    """The machine repairman with any repair time, by Takacs's formula."""
    terms = [1.0]
    for k in (1, 2):
        transform = 0.9 / (1 + 0.01 * k) + 0.1 * 0.1 / (0.1 + 0.01 * k)
        terms.append(terms[-1] * (1 - transform) / transform)
    idle = 1 / (1 + 3 * 0.01 * 1.9 * sum(comb(2, k) * term for k, term in enumerate(terms)))
    return [(1 - idle) / 1.9 / 0.01, (1 - idle) / 1.9 / 10]


@closed_form
def buffer():
    shares = birth_death([1.5] * 5, [1, 2, 2, 2, 2])
    return [shares[5], sum(k * p for k, p in enumerate(shares))]


@closed_form
def terminals():
    found = []
    for n in (10, 20, 30):
        shares = birth_death([(n - k) / 10 for k in range(n)], [min(k + 1, 2) for k in range(n)])
        served = sum(min(k, 2) * p for k, p in enumerate(shares))
        found += [n / served - 10, served / 2]
    return found


@closed_form
def two_workloads():
    total = 2 * 0.25 + 0.1 * 0.25 + 2 * 1 + 2 * 0.1 * 1
    return [1.25 / total, 2.1 / total]


@closed_form
def fork_join():
    return []


@closed_form
def storage(a=1e-5):
    found = []
    with mpmath.workdps(50):
        for hours in (1, 25, 49):
            total = 3 * a + 1 / mpmath.mpf(hours)
            slow, fast = ((total + sign * mpmath.sqrt(total**2 - 8 * a * a)) / 2 for sign in (-1, 1))
            for t in range(4380, 87_601, 4380):
                data = (fast * mpmath.exp(-slow * t) - slow * mpmath.exp(-fast * t)) / (fast - slow)
                found.append(1 - data * (1 - mpmath.expm1(-2e-8 * t) ** 2))
    return found


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_closed_form(path):
    run = pysharpe.load(path).run()
    assert [record.value for record in run.records] == close(CLOSED_FORMS[path.stem](), 1e-9)
    assert not run.warnings


@pytest.mark.parametrize(
    ("name", "excerpt"),
    [
        ("trees/cut_sets", "{1} {2} {5} {3, 4}"),
        ("trees/attack", "{guess_password, steal_token} {steal_token, insider} {unpatched_server, insider}"),
        ("networks/three_paths", "{c->out} {in->a, b->c} {in->a, in->b} {b->c, a->c} {a->b, a->c, in->b}"),
        ("networks/bridge", f"mean: {49 / 60 * 10:.8f}e+002"),
        ("tasks/fork_join", f"mean: {1 / 4 + (1 + 1 / 2 - 1 / 3) + 0.2 * 2:.8f}e+000"),
    ],
)
def test_sets_and_formulas(name, excerpt):
    assert excerpt in " ".join(pysharpe.load(ROOT / "examples" / f"{name}.in").run().transcript.split())


def test_transcripts():
    done = command("check", ROOT / "examples", "--rtol", "0")
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.endswith(f"{len(EXAMPLES)} passed, 0 failed\n".encode())


def test_the_index_lists_every_example():
    index = (ROOT / "examples" / "README.md").read_text("utf-8")
    assert [path for path in EXAMPLES if f"({path.parent.name}/{path.name})" not in index] == []
