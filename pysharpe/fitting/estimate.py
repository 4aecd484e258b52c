"""Maximum likelihood estimates, or the reason why there are none.

A likelihood can approach its supremum in two ways without reaching it. The model may close in on a point
that holds all the failures, which the data's pattern alone decides. Or its scale may go to 0 and its size to
infinity. That limit has a likelihood of its own, which a maximum must beat.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from pysharpe.fitting.curves import Erlang, Logarithmic
from pysharpe.fitting.failures import Failures
from pysharpe.fitting.models import MODELS, JelinskiMoranda, Model
from pysharpe.fitting.optimize import Maximum, NotLocatedError, golden_section, gradient, newton, peaks
from pysharpe.fitting.sample import Real, Sample, mp
from pysharpe.values import Floats

_LIMIT_SCALE = mp.mpf("1e-25")  # stands for 0, and is far below what data of 17 digits can tell from it
_FLAT = 1e-35  # a slope there that rounding alone could give
_LEAST_LOG_SCALE = -30.0  # in doubles the likelihood is that of the limit from here down
_LOG_MARGIN = 40.0  # with ln x above this at the first time, each curve is at its asymptote
_LOG_SHAPES = np.arange(-20, 30, 0.25)  # shapes from 2e-9 to 1e13
_LOG_SCALE_STEP = 0.2  # a failure's term in the likelihood bends over about 1 in ln(scale)
_ROUNDING = 1e-10  # a generous bound on the error of the likelihood in doubles, for each failure
_AGREEMENT = 1e-4  # of the two likelihoods for each failure; a large shape magnifies rounding
_NO_FAULTS_LEFT = 1e-14  # the error of the estimate of their number

NOT_LOCATED = "the maximum of the likelihood could not be located"
_NO_MAXIMUM = "no finite maximum: "
_AT_BOUND = "n is at its bound, the failures seen, so there are no standard errors; this is no proof that none are left"


class Fit(NamedTuple):
    """A model without figures has only its `note`."""

    model: str
    note: str | None = None
    parameters: dict[str, float] | None = None
    standard_errors: dict[str, float] | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    remaining_failures: float | None = None  # infinite for Musa-Okumoto
    intensity: float | None = None
    expected: Callable[[float], float] | None = None  # the mean number of failures by a time


def fit_models(data: Failures, names: Iterable[str] = MODELS, progress: Callable[[str], object] = str) -> list[Fit]:
    """By rising AIC, and then those without figures."""
    sample, fits = Sample(data), []
    for name in names:
        progress(f"fitting {name}")
        fits.append(_fit(MODELS[name], sample))
    return sorted(fits, key=lambda fit: np.inf if fit.aic is None else fit.aic)


def _fit(model: Model, sample: Sample) -> Fit:
    if reason := _degenerate(model, sample):
        return Fit(model.name, reason)
    try:
        with np.errstate(all="ignore"):
            maximum = _maximum(model, sample)
        if maximum is None:
            return Fit(model.name, f"{_NO_MAXIMUM}the likelihood rises as the model nears {model.limit}")
        return _figures(model, sample, maximum)
    except NotLocatedError:
        return Fit(model.name, f"no figures: {NOT_LOCATED}")


def _degenerate(model: Model, sample: Sample) -> str | None:
    """Why the pattern of the failures rules a maximum out, if it does."""
    times, starts = sample.times, sample.starts
    if sample.grouped:
        if sample.intervals < len(model.parameters):
            return f"no single finite maximum: {len(model.parameters)} parameters need as many intervals"
        if len(times) == 1 and starts[0] == 0:
            return f"{_NO_MAXIMUM}all failures are in the first interval"
        if model.has_shape and (len(times) == 1 or starts[1:] == times[:1]):
            return f"{_NO_MAXIMUM}all failures are in one interval or two neighbours, so the curve becomes a step"
    elif times[-1] == 0:
        return f"{_NO_MAXIMUM}all failures are at time 0"
    elif times[0] == 0 and isinstance(model.curve, Erlang):
        return f"{_NO_MAXIMUM}this model cannot have a failure at time 0"
    elif times[0] == 0 and (model.has_shape or isinstance(model.curve, Logarithmic)):
        return f"{_NO_MAXIMUM}a failure at time 0 makes the likelihood unbounded"
    elif model.has_shape and len(times) == 1:
        return f"{_NO_MAXIMUM}with failures at one time only, the curve becomes a step"
    elif isinstance(model, JelinskiMoranda) and sample.total == times[0] == 1:
        return "no single finite maximum: one failure fits every n equally well"
    return None


def _scale_and_shape(point: list[Real]) -> tuple[Real, Real]:
    """Newton's method works on ln(1 + scale), in which the likelihood is smooth both at 0 and far from it."""
    return mp.expm1(point[0]), point[1] if len(point) > 1 else mp.one


def _maximum(model: Model, sample: Sample) -> Maximum | None:
    def likelihood(point: list[Real]) -> Real:
        return model.log_likelihood(sample, *_scale_and_shape(point))

    limit = [_LIMIT_SCALE]
    if model.has_shape:
        start = [mp.mpf(_power_law_shape(model, sample))]
        limit += newton(lambda shape: likelihood([_LIMIT_SCALE, *shape]), start).point
    to_beat = likelihood(limit)
    found = []
    for log_scale, shape, value in zip(*_rough_maxima(model, sample), strict=True):
        if value > to_beat + _ROUNDING * sample.total:
            found.append(newton(likelihood, [mp.log1p(mp.exp(log_scale)), mp.mpf(shape)][: len(limit)]))
            if abs(found[-1].value - value) > _AGREEMENT * sample.total:
                raise NotLocatedError
    if not found and _rises_from(limit, likelihood):  # to a maximum that is too slight to show in doubles
        found.append(newton(likelihood, limit))
    return max(found, key=lambda maximum: maximum.value, default=None)


def _rises_from(limit: list[Real], likelihood: Callable[[list[Real]], Real]) -> bool:
    """The shape is first put right to all digits, since the slope in the scale may be exactly 0."""
    shape = limit[1:]
    if shape:
        best = newton(lambda each: likelihood([limit[0], *each]), shape)
        shape = [shape[0] - gradient(likelihood, limit)[1] / best.hessian[0, 0]]
    return gradient(lambda scale: likelihood([*scale, *shape]), limit[:1])[0] > _FLAT


def _power_law_shape(model: Model, sample: Sample) -> float:
    def limit(log_shape: Floats) -> Floats:
        return model.rough_log_likelihood(sample, np.full_like(log_shape, _LEAST_LOG_SCALE), np.exp(log_shape))

    return np.exp(golden_section(limit, _LOG_SHAPES[:1], _LOG_SHAPES[-1:], 1e-8)[0][0])


def _rough_maxima(model: Model, sample: Sample) -> tuple[Floats, Floats, Floats]:
    """The log scales, shapes and values of the highest peaks."""
    depth = -sample.log_times[np.isfinite(sample.log_times)].min()

    def best_scale(log_shape: Floats, tolerance: float = 1e-7) -> tuple[Floats, Floats]:
        """For a fixed shape, both curves that have one are unimodal in the scale."""
        shape = np.exp(log_shape)
        low, high = np.full_like(shape, _LEAST_LOG_SCALE), shape * depth + _LOG_MARGIN
        return golden_section(lambda each: model.rough_log_likelihood(sample, each, shape), low, high, tolerance)

    if model.has_shape:
        log_shapes, _ = peaks(lambda each: best_scale(each, 1e-5)[1], _LOG_SHAPES, 1e-6)
        log_scales, values = best_scale(log_shapes)
        return log_scales, np.exp(log_shapes), values
    grid = np.arange(_LEAST_LOG_SCALE, depth + _LOG_MARGIN, _LOG_SCALE_STEP)
    if sample.grouped:  # Musa-Okumoto needs a vast scale to put nearly all failures in the first interval
        grid = np.append(grid, np.geomspace(grid[-1] + 1, grid[-1] * 2 * sample.total, 100))
    log_scales, values = peaks(lambda each: model.rough_log_likelihood(sample, each, np.ones_like(each)), grid, 1e-8)
    return log_scales, np.ones_like(values), values


def _figures(model: Model, sample: Sample, maximum: Maximum) -> Fit:
    """Standard errors are from the observed information, carried to the parameters by the delta method."""
    scale, shape = _scale_and_shape(maximum.point)
    best_size = cache(lambda scale: model.size(sample, scale))
    size, size_variance = best_size(scale)
    at_bound = isinstance(model, JelinskiMoranda) and size < _NO_FAULTS_LEFT
    size = mp.zero if at_bound else size

    def standard_error(at: int) -> Real:
        def along_profile(point: list[Real]) -> Real:
            scale, shape = _scale_and_shape(point)
            return model.values(sample, best_size(scale)[0], scale, shape)[at]

        slope = gradient(along_profile, maximum.point)
        by_size = gradient(lambda each: model.values(sample, each[0], scale, shape)[at], [size])[0]
        return mp.sqrt(by_size**2 * size_variance - (slope.T * maximum.hessian**-1 * slope)[0])

    def expected(time: float) -> float:
        multiple = size + sample.total if isinstance(model, JelinskiMoranda) else size
        return float(multiple * model.curve.rise(0, scale * (time / sample.unit) ** shape))

    values = model.values(sample, size, scale, shape)
    errors = [] if at_bound else [standard_error(at) for at in range(len(values))]
    if not all(sys.float_info.min < each < sys.float_info.max for each in values + errors):
        return Fit(model.name, "no figures: the estimates are beyond the range of a double")
    log_likelihood = maximum.value + sample.constant
    remaining, intensity = (
        float(each) if each > sys.float_info.min else 0.0 for each in model.outlook(sample, size, scale, shape)
    )
    return Fit(
        model.name,
        _AT_BOUND if at_bound else None,
        dict(zip(model.parameters, map(float, values), strict=True)),
        dict(zip(model.parameters, map(float, errors), strict=False)) or None,
        float(log_likelihood),
        float(2 * len(values) - 2 * log_likelihood),
        remaining,
        intensity,
        expected,
    )
