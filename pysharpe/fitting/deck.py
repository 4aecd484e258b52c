"""A fitted model as a deck that predicts the failures after the end of testing."""

from __future__ import annotations

from pysharpe.fitting.estimate import Fit
from pysharpe.fitting.failures import Failures
from pysharpe.fitting.models import MODELS
from pysharpe.fitting.output import summary

# For each model, the bodies of `intensity` and `further`, in forms that do not cancel.
_FORMULAS = {
    "goel-okumoto": ("a * b * exp(-b*t)", "a * exp(-b*tested) * (1 - exp(-b*t))"),
    "weibull": (
        "a * c / t * hazard(t) * exp(-hazard(t))",
        "a * exp(-hazard(tested)) * (1 - exp(hazard(tested) - hazard(tested + t)))",
    ),
    "s-shaped": (
        "a * b * (b*t) * exp(-b*t)",
        "a * exp(-b*tested) * (b*tested * (1 - exp(-b*t)) + two_stages(b*t))",
    ),
    "log-logistic": (
        "a * c / t * unfound(b*t) * unfound(1/(b*t))",
        "a * (1 - (tested/(tested + t))^c) * unfound(b*tested) * unfound(1/(b*(tested + t)))",
    ),
    "musa-okumoto": (
        "lambda0 / (1 + lambda0*theta*t)",
        "ln_1_plus(theta * intensity(tested) * t) / theta",
    ),
    "jelinski-moranda": ("(n - seen) * phi * exp(-phi*(t - tested))", "(n - seen) * (1 - exp(-phi*t))"),
}
_TWO_CASES = "\n* {}\nfunc {}(x)\n  if x < {}\n    {}\n  else\n    {}\n  end\nend\n"
_SERIES = "A series keeps the digits where x is small."
_HELPERS = {
    "weibull": "\n* (b t)^c, held where no fault is left so that it cannot overflow.\n"
    "func hazard(t) exp(min(c * ln(b*t), 10))\n",
    "s-shaped": _TWO_CASES.format(
        _SERIES, "two_stages", ".001", "x^2 * (1/2 - x/3 + x^2/8 - x^3/30)", "1 - (1 + x) * exp(-x)"
    ),
    "log-logistic": _TWO_CASES.format(
        "The second form cannot overflow.", "unfound", "1", "1 / (1 + x^c)", "x^(-c) / (1 + x^(-c))"
    ),
    "musa-okumoto": _TWO_CASES.format(_SERIES, "ln_1_plus", ".001", "x * (1 - x/2 + x^2/3 - x^3/4)", "ln(1 + x)"),
}
_PREDICTIONS = """
* The mean failure intensity at time t from the start of testing.
func intensity(t) {intensity}

* The mean number of failures in a further time t, and the probability of none.
func further(t) {further}
func reliability(t) exp(-{hazard})

expr intensity(tested)
loop part, .1, 1, .1
  expr further(part*horizon)
  expr reliability(part*horizon)
end
end
"""


def deck_of(data: Failures, fit: Fit) -> str:
    assert fit.parameters is not None
    # A line break in the file's name must not end the comment.
    about = "".join(c if c.isprintable() else " " for c in summary(data))
    lines = [
        f"* Software reliability growth: the {fit.model} model, fitted by maximum likelihood.",
        f"* {about}",
        f"* The mean number of failures by time t is {MODELS[fit.model].mean}.",
        *([f"* {fit.note}."] if fit.note else []),
        "format 8",
        *(f"bind {name} {value!r}" for name, value in fit.parameters.items()),
        *([f"bind seen {data.total}"] if "n" in fit.parameters else []),
        f"bind tested {float(data.end)!r}",
        "bind horizon tested",
    ]
    helper = _HELPERS.get(fit.model, "")
    intensity, further = _FORMULAS[fit.model]
    hazard = "intensity(tested) * t" if "n" in fit.parameters else "further(t)"  # its rate steps only at a failure
    return "\n".join([*lines, ""]) + helper + _PREDICTIONS.format(intensity=intensity, further=further, hazard=hazard)
