"""Matplotlib's set-up: figures in our style, whatever the user's settings, and their bytes."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
# A deck's text is never markup, and the same deck gives the same file.
_STYLE = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "svg.hashsalt": "pysharpe"}
_PANEL_INCHES = (8.5, 4.6)
_DOTS_PER_INCH = 110


class Panel(Protocol):
    def draw(self, axes: Axes) -> None: ...


class Picture(NamedTuple):
    data: bytes
    left_out: str  # a warning, or empty


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    _import_unconfigured()
    import matplotlib

    defaults = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE):  # type: ignore[arg-type]
        yield


@contextlib.contextmanager
def drawing(rows: int = 1, columns: int = 1) -> Iterator[Figure]:
    """An empty figure with room for a grid of panels. Draw on it inside the `with`, where our style holds."""
    with _styled():
        from matplotlib.figure import Figure

        width, height = _PANEL_INCHES
        yield Figure(figsize=(width * columns, height * rows), dpi=_DOTS_PER_INCH, layout="constrained")


def render(figure: Figure, file_format: str) -> Picture:
    with _styled(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
        figure.savefig(data := io.BytesIO(), format=file_format, metadata=metadata)
    if file_format != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        return Picture(data.getvalue(), "the plot's font lacks some characters of the labels; an .svg keeps them")
    return Picture(data.getvalue(), "")


def _import_unconfigured() -> None:
    """Matplotlib reads the user's settings as it is imported, and fails on a backend or a file that it cannot use."""
    from importlib.util import find_spec

    if "matplotlib" in sys.modules or not (spec := find_spec("matplotlib")) or not spec.origin:
        return
    own_settings = os.path.join(os.path.dirname(spec.origin), "mpl-data")
    hidden = {name: os.environ.pop(name) for name in ("MPLBACKEND", "MATPLOTLIBRC") if name in os.environ}
    os.environ["MATPLOTLIBRC"] = own_settings
    try:
        # A file in the working folder comes before that variable.
        in_the_way = os.path.exists("matplotlibrc") and os.path.isdir(own_settings)
        with contextlib.chdir(own_settings) if in_the_way else contextlib.nullcontext():
            import matplotlib  # noqa: F401
    finally:
        del os.environ["MATPLOTLIBRC"]
        os.environ.update(hidden)
