"""Fits as text, JSON and CSV."""

from __future__ import annotations

import csv
import io
import json
import math
from typing import Any

from pysharpe.errors import counted
from pysharpe.fitting.estimate import Fit
from pysharpe.fitting.failures import Failures
from pysharpe.fitting.models import MODELS
from pysharpe.version import __version__

FORMAT_VERSION = 1
_FIGURES = ("log_likelihood", "aic", "remaining_failures", "intensity")


def summary(data: Failures) -> str:
    end = repr(float(data.end)).removesuffix(".0")
    return f"{data.file}: {counted(data.total, 'failure')} by time {end}, read as {data.kind}."


def _shown(value: float | None, digits: int = 9) -> str:
    if value is None:
        return "none"
    return "unbounded" if value == math.inf else f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_text(data: Failures, fits: list[Fit]) -> str:
    ranking = [["model", "AIC", "log likelihood", "failures to come", "intensity now"]]
    estimates = [["model", "mean failures by t", "parameter", "estimate", "standard error"]]
    for fit in (fit for fit in fits if fit.parameters):
        ranking.append([fit.model, *map(_shown, (fit.aic, fit.log_likelihood, fit.remaining_failures, fit.intensity))])
        for at, (name, value) in enumerate((fit.parameters or {}).items()):
            model = ["", ""] if at else [fit.model, MODELS[fit.model].mean]
            estimates.append([*model, name, _shown(value), _shown((fit.standard_errors or {}).get(name), 4)])
    tables = [_aligned(ranking), _aligned(estimates)] if len(ranking) > 1 else []
    notes = [f"{fit.model}: {fit.note}." for fit in fits if fit.note]
    return "\n\n".join("\n".join(part) for part in ([summary(data)], *tables, notes) if part) + "\n"


def _figures(fit: Fit) -> dict[str, float | None]:
    """JSON and spreadsheets have no infinity."""
    return {name: None if (value := getattr(fit, name)) == math.inf else value for name in _FIGURES}


def _note(fit: Fit) -> str | None:
    return "the failures to come are unbounded" if fit.remaining_failures == math.inf else fit.note


def as_json(data: Failures, fits: list[Fit]) -> str:
    document: dict[str, Any] = {"format": "pysharpe-fits", "format_version": FORMAT_VERSION, "pysharpe": __version__}
    document |= {"file": data.file, "data": data.kind, "failures": data.total, "until": float(data.end)}
    document["fits"] = [
        {"model": fit.model, "parameters": fit.parameters, "standard_errors": fit.standard_errors}
        | _figures(fit)
        | {"note": _note(fit)}
        for fit in fits
    ]
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def as_csv(_: Failures, fits: list[Fit]) -> str:
    """A row for each parameter, and one for a model without figures. No text of the user's is in it."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["model", "parameter", "estimate", "standard_error", *_FIGURES, "note"])
    for fit in fits:
        errors = fit.standard_errors or {}
        rows: list[Any] = [(name, value, errors.get(name)) for name, value in (fit.parameters or {}).items()]
        writer.writerows([fit.model, *row, *_figures(fit).values(), _note(fit)] for row in rows or [("", "", "")])
    return text.getvalue()


WRITERS = {"text": as_text, "json": as_json, "csv": as_csv}
