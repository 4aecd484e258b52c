"""The part of a component's failures that one cause accounts for."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution, Span, all_scalars
from pysharpe.distributions.basic import Constant, Exponential, Weibull
from pysharpe.distributions.named import NAMED
from pysharpe.distributions.proof_test import ProofTested
from pysharpe.errors import Fault
from pysharpe.values import Tails, Value, anywhere

_LEAST = 1e-240  # a survival below which a distribution may have no digits


def share_of(whole: Distribution, share: Value) -> Distribution:
    """A constant probability is multiplied by the share, and otherwise the hazard is."""
    if isinstance(whole, Exponential):
        return Exponential(whole.rate * share)
    if isinstance(whole, Weibull):
        return Weibull(whole.rate * share, whole.shape)
    if isinstance(whole, ProofTested):
        return whole.with_rate(whole.rate * share)
    if whole.two_state and anywhere(whole.two_state[1] > 0):
        failure, repair = whole.two_state
        if not whole.constant:
            return NAMED["inst_unavail"][1](failure * share, repair)
        # The probability and the failure rate both take the share, so that a member's own mttf stays as it was.
        return NAMED["ss_unavail"][1](failure * share, repair + (1 - share) * failure)
    if whole.two_state and not whole.constant:
        return Exponential(whole.two_state[0] * share)
    if whole.repaired or not (whole.monotone and whole.coherent):
        raise Fault("this F(t) is not that of a first failure, so it has no hazard to split among causes")
    if whole.constant:
        p, q = whole.start()
        part = Constant(Tails(p * share, q + p * (1 - share)))
        part.from_measure = whole.from_measure
        return part
    return ProportionalHazard(whole, share)


class ProportionalHazard(Distribution):
    """The survival of another distribution, to a power from 0 to 1."""

    def __init__(self, whole: Distribution, share: Value) -> None:
        self._whole, self._share = whole, share
        self.built_from([whole])
        self.fixed &= all_scalars(share)
        self.footprint = whole.footprint

    def _raised(self, tails: Tails) -> Tails:
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithm = np.where(tails.p < 0.5, np.log1p(-np.minimum(tails.p, 0.5)), np.log(tails.q))
            logarithm = np.where(np.equal(self._share, 0), 0.0, logarithm * self._share)
        return Tails(-np.expm1(logarithm)[()] + 0.0, np.exp(logarithm)[()])

    def tails(self, t: Value) -> Tails:
        whole = self._whole.tails(t)
        if not self.discrete and anywhere((whole.q < _LEAST) & (self._share > 0)):
            cause = f"a group's member survives with a probability below {_LEAST:g}, too little to split among causes"
            raise Fault(cause, hint="exp and weibull can be split at any time, and have a mean")
        return self._raised(whole)

    def density(self, t: Value) -> Value:
        surviving = np.maximum(self._whole.tails(t).q, _LEAST)
        return self._share * self.tails(t).q * (self._whole.density(t) / surviving)

    def limit(self) -> Tails:
        return self._raised(self._whole.limit())

    def span(self) -> Span:
        return self._whole.span()
