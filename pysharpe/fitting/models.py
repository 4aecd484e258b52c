"""The growth models and their profile likelihoods.

With the test's length as the unit of time, the mean number of failures by u is size * G(scale * u^shape).
For a given scale and shape the best size is known, so a likelihood is a function of those two alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from pysharpe.fitting.curves import Curve, Erlang, Exponential, Logarithmic, Logistic
from pysharpe.fitting.optimize import NotLocatedError, golden_section
from pysharpe.fitting.sample import Real, Sample, mp
from pysharpe.values import Floats

_STIRLING_FROM = 100  # two terms of the series then err by 1e-13
_MAX_STEPS = 50
_LOG_NOTHING = -1e30  # mpmath is slow below this, and a double is 0 long before


@dataclass(frozen=True)
class Model:
    """A non-homogeneous Poisson process."""

    name: str
    parameters: tuple[str, ...]
    curve: Curve
    mean: str  # the mean number of failures by t, as shown to the user
    limit: str = "a constant failure rate"  # what the model becomes as its scale goes to 0

    @property
    def has_shape(self) -> bool:
        return len(self.parameters) == 3

    def size(self, sample: Sample, scale: Real) -> tuple[Real, Real]:
        """The best size for a scale, and its variance if the scale were known."""
        size = sample.total / self.curve.rise(0, scale)
        return size, size**2 / sample.total

    def values(self, sample: Sample, size: Real, scale: Real, shape: Real) -> list[Real]:
        """The parameters, in the user's unit of time."""
        return [size, scale ** (1 / shape) / sample.unit, shape][: len(self.parameters)]

    def outlook(self, sample: Sample, size: Real, scale: Real, shape: Real) -> tuple[Real, Real]:
        """The failures still to come, and the intensity, at the end of testing."""
        slope = mp.exp(max(self.curve.log_slopes(scale, [mp.one], [1]), _LOG_NOTHING))
        return size * self.curve.rest(scale), size * slope * scale * shape / sample.unit

    def log_likelihood(self, sample: Sample, scale: Real, shape: Real) -> Real:
        """At the best size, and without the sample's constant."""
        times, starts = sample.powers(shape)
        if sample.grouped:
            rises = (self.curve.rise(scale * a, scale * (b - a)) for a, b in zip(starts, times, strict=True))
            value = mp.log(mp.fprod(rise**n for rise, n in zip(rises, sample.weights, strict=True)))
        else:
            value = self.curve.log_slopes(scale, times, sample.weights) + sample.total * mp.log(scale * shape)
            value += (shape - 1) * sample.sum_of_logs if self.has_shape else 0
        return value + self._size_term(sample, scale)

    def _size_term(self, sample: Sample, scale: Real) -> Real:
        return sample.total * (mp.log(self.size(sample, scale)[0]) - 1)

    def rough_log_likelihood(self, sample: Sample, log_scale: Floats, shape: Floats) -> Floats:
        """The same in doubles, for many scales and shapes at once."""
        scales, shapes = log_scale[:, None], shape[:, None]
        log_x = scales + shapes * sample.log_times
        if sample.grouped:
            log_widths = log_x + np.log(-np.expm1(shapes * sample.log_ratios))
            terms = self.curve.rough_log_rise(scales + shapes * sample.log_starts, log_widths)
        else:
            inner = log_x + np.log(shapes) - sample.log_times if self.has_shape else scales
            terms = self.curve.rough_log_slope(log_x) + inner
        value = terms @ sample.float_weights + self._rough_size_term(sample.total, log_scale)
        return np.where(np.isnan(value), -np.inf, value)

    def _rough_size_term(self, seen: int, log_scale: Floats) -> Floats:
        return seen * (np.log(seen) - 1 - self.curve.rough_log_rise(np.array(-np.inf), log_scale))


class MusaOkumoto(Model):
    def values(self, sample: Sample, size: Real, scale: Real, shape: Real) -> list[Real]:
        return [size * scale / sample.unit, 1 / size]


class JelinskiMoranda(Model):
    """No Poisson process: each of n faults is found after an exponential time. n is real, and at least those seen.

    The size is the number of faults left, r. With N seen, it enters as ln((r + N)! / r!) - scale * r.
    """

    def size(self, sample: Sample, scale: Real) -> tuple[Real, Real]:
        seen = sample.total
        with mp.extradps(mp.dps):  # at a small scale r is huge, and the differences cancel
            if scale >= mp.harmonic(seen):
                return mp.zero, mp.zero
            # The score is convex in r, so Newton's method rises to its root from this lower bound.
            left = max(mp.zero, seen / mp.expm1(scale) - 1)
            for _ in range(_MAX_STEPS):
                with mp.workdps(60):
                    information = mp.psi(1, left + 1) - mp.psi(1, left + seen + 1)
                step = (mp.digamma(left + seen + 1) - mp.digamma(left + 1) - scale) / information
                left += step
                if abs(step) < 1e-60 * (left + 1):
                    return left, 1 / information
        raise NotLocatedError

    def values(self, sample: Sample, size: Real, scale: Real, shape: Real) -> list[Real]:
        return [size + sample.total, scale / sample.unit]

    def outlook(self, sample: Sample, size: Real, scale: Real, shape: Real) -> tuple[Real, Real]:
        return size, size * scale / sample.unit

    def _size_term(self, sample: Sample, scale: Real) -> Real:
        left = self.size(sample, scale)[0]
        with mp.extradps(mp.dps):
            return mp.loggamma(left + sample.total + 1) - mp.loggamma(left + 1) - scale * left

    def _rough_size_term(self, seen: int, log_scale: Floats) -> Floats:
        scale = np.exp(log_scale)

        def term(left: Floats) -> Floats:
            n = left + seen
            stirling = (left + 0.5) * np.log1p(seen / left) + seen * (np.log(n) - 1)
            stirling += (1 / n - 1 / left) / 12 - (n**-3 - left**-3) / 360
            return np.where(left < _STIRLING_FROM, gammaln(n + 1) - gammaln(left + 1), stirling) - scale * left

        most = seen / np.expm1(scale)
        least = np.maximum(most - 1, 0)
        return np.maximum(golden_section(term, least, most, 1e-6)[1], term(least))


_POWER_LAW = "a power law, whose failures never run out"
MODELS = {
    model.name: model
    for model in (
        Model("goel-okumoto", ("a", "b"), Exponential(), "a (1 - exp(-b t))"),
        Model("weibull", ("a", "b", "c"), Exponential(), "a (1 - exp(-(b t)^c))", _POWER_LAW),
        Model("s-shaped", ("a", "b"), Erlang(), "a (1 - (1 + b t) exp(-b t))", "a failure rate in proportion to time"),
        Model("log-logistic", ("a", "b", "c"), Logistic(), "a (b t)^c / (1 + (b t)^c)", _POWER_LAW),
        MusaOkumoto("musa-okumoto", ("lambda0", "theta"), Logarithmic(), "ln(1 + lambda0 theta t) / theta"),
        JelinskiMoranda("jelinski-moranda", ("n", "phi"), Exponential(), "n (1 - exp(-phi t))"),
    )
}
