"""The built-in distributions by name, with the checks on their parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pysharpe.distributions import basic
from pysharpe.distributions.base import Distribution, all_scalars
from pysharpe.distributions.basic import INFINITE, ZERO, Constant, Exponential, Mixture
from pysharpe.distributions.phase import phase_type
from pysharpe.distributions.proof_test import ProofTested
from pysharpe.distributions.structure import order_statistic
from pysharpe.errors import Fault
from pysharpe.values import Answer, Tails, Value, anywhere, plain, remainder, scalar, shaping

SUM_TOLERANCE = 1e-6  # for probabilities that should sum to 1
_ROUNDING = 1e-13


def _refuse(values: Value, wrong: Any, cause: str) -> None:
    if anywhere(wrong):
        raise Fault(cause.format(f"{np.extract(wrong, values)[0]:.10g}"))


def rate(given: Answer) -> Value:
    value = plain(given)
    _refuse(value, value < 0, "the rate {} is negative")
    return value


def probability(given: Answer) -> Tails:
    """A rounding error beyond 0 or 1 is forgiven."""
    p, q = given if isinstance(given, Tails) else (given, 1 - given)
    if anywhere((p < 0) | (q < 0)):
        _refuse(p, (p < -_ROUNDING / 100) | (q < -_ROUNDING), "the probability {} is outside [0, 1]")
        p, q = np.clip(p, 0, 1), np.clip(q, 0, 1)
    return Tails(p, q)


def _positive(given: Answer) -> Value:
    value = plain(given)
    _refuse(value, value <= 0, "the shape {} is not above 0")
    return value


def _count(given: Answer) -> int:
    value = shaping(plain(given))
    _refuse(value, abs(value - round(value)) > 1e-9 or not 0.5 < value <= 1e9, "{} is not a whole number from 1 to 1e9")
    return round(value)


def _delay(given: Answer) -> float:
    value = scalar(plain(given))
    _refuse(value, value < 0, "the delay {} is negative")
    return value


def _interval(given: Answer) -> Value:
    value = plain(given)
    _refuse(value, value <= 0, "the test interval {} is not above 0")
    return value


def _first_test(given: Answer) -> Value:
    value = plain(given)
    _refuse(value, value < 0, "the time {} of the first test is negative")
    return value


def _one_rate(given: Answer) -> float:
    return scalar(rate(given))


def _parts(*parts: tuple[Tails, Distribution]) -> Distribution:
    """A mixture in which what the weights leave over never fails."""
    total = sum(weight.p for weight, _ in parts)
    _refuse(total, total > 1 + SUM_TOLERANCE, "the probabilities sum to {}, which is above 1")
    rest = np.maximum(remainder([weight for weight, _ in parts]), 0.0)
    return Mixture([*((weight.p / np.maximum(total, 1), part) for weight, part in parts), (rest, INFINITE)])


def _downtime(failure: Value, repair: Value) -> Tails:
    _refuse(failure, failure + repair == 0, "division by zero: both rates are {}")
    _refuse(failure, np.isinf(failure + repair), "overflow: the rate {} and the other sum beyond the range of a double")
    return Tails(failure / (failure + repair), repair / (failure + repair))


def _defective(chance: Tails, failure: Value) -> Distribution:
    return Mixture([(chance.p, Exponential(failure)), (chance.q, INFINITE)])


def _repaired(unavailability: Distribution, failure: Value, repair: Value) -> Distribution:
    unavailability.repaired, unavailability.two_state = anywhere(failure * repair > 0), (failure, repair)
    unavailability.fixed &= all_scalars(failure, repair)
    return unavailability


def _binomial(failure: Value, k: int, n: int) -> Distribution:
    _refuse(k, k > n, f"k is {{}}, which is above n = {n}")
    return order_statistic(k, [Exponential(failure)], n)


def _standby(active: float, spare: float, switch: float) -> Distribution:
    """The states: all well, the switch has failed, the spare is running, failed."""
    return phase_type([(0, 1, switch), (0, 2, active), (1, 3, active), (2, 3, spare + switch)])


# Each name with the checks of its parameters, and what to make of them.
NAMED: dict[str, tuple[tuple[Callable[[Answer], Any], ...], Callable[..., Distribution]]] = {
    "exp": ((rate,), Exponential),
    "prob": ((probability,), Constant),
    "zero": ((), lambda: ZERO),
    "inf": ((), lambda: INFINITE),
    "det": ((_delay,), lambda delay: basic.Deterministic(delay) if delay else ZERO),
    "erlang": ((_count, rate), lambda n, each: basic.Erlang(each, n)),
    "weibull": ((rate, _positive), basic.Weibull),
    "loglogistic": ((rate, _positive), basic.LogLogistic),
    "lognormal": ((plain, _positive), basic.LogNormal),
    "hypoexp": ((_one_rate, _one_rate), lambda a, b: phase_type([(0, 1, a), (1, 2, b)])),
    "hyperexp": ((rate, probability) * 2, lambda a, p, b, r: _parts((p, Exponential(a)), (r, Exponential(b)))),
    "mixture": ((probability, probability, rate), lambda p, r, a: _parts((p, ZERO), (r, Exponential(a)))),
    "defective": ((probability, rate), _defective),
    "ss_unavail": ((rate, rate), lambda a, b: _repaired(Constant(_downtime(a, b)), a, b)),
    "inst_unavail": ((rate, rate), lambda a, b: _repaired(_defective(_downtime(a, b), a + b), a, b)),
    "tested": ((rate, _interval, _first_test), ProofTested),
    "oneshot": ((probability,), lambda works: Constant(works.swapped())),
    "binomial": ((rate, _count, _count), _binomial),
    "activee": ((rate,), lambda a: _binomial(a, 2, 2)),
    "activeu": ((rate, rate), lambda a, b: order_statistic(2, [Exponential(a), Exponential(b)])),
    "standbye": ((_one_rate,) * 2, lambda a, switch: _standby(a, a, switch)),
    "standbyu": ((_one_rate,) * 3, _standby),
}
LAST_IS_OPTIONAL = frozenset({"tested"})


def rate_positions(name: str) -> list[int]:
    """Which parameters of a built-in distribution are rates at which it changes with time."""
    checks = NAMED[name.lower()][0] if name.lower() in NAMED and name.lower() != "ss_unavail" else ()
    return [at for at, check in enumerate(checks) if check in (rate, _one_rate)]
