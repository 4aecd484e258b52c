"""What any solution of a chain must conserve. The checks read the chain's own rates, and nothing of the method."""

from __future__ import annotations

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.matrices import Matrix, out_rates
from pysharpe.values import Floats

_TOTAL = 2e-9  # relative; the roundings of five million steps stay below it
_BALANCE = 1e-10  # of a state's own flow


def check_total(vector: Floats, start: Floats, method: str) -> None:
    """The probabilities sum to what they did at the start."""
    total = float(start.sum())
    if not (residual := abs(float(vector.sum()) - total)) <= _TOTAL * total + 1e-250:
        raise Fault(f"{method} did not keep the total probability: its residual is {residual / total:.1e}")


def check_balance(entering: Floats, leaving: Floats, method: str) -> None:
    """As much flows into each state as out of it. Flows near the end of a double's range are excused."""
    errors = np.abs(entering - leaving) / (np.abs(leaving) + 1e-200 * leaving.max() + 1e-250)
    if not (residual := errors.max()) <= _BALANCE:
        raise Fault(f"{method} left a relative residual of {residual:.1e}")


def check_sojourn(rates: Matrix, exits: Floats, start: Floats, times: Floats, method: str) -> None:
    """Each state balances, and all that starts leaves. Only the second shows a wrong scale when exits are rare."""
    check_balance(start + times @ rates, times * (out_rates(rates) + exits), method)
    check_total(np.multiply(times, exits), start, method)
