"""Settings for NumPy in a process of our own. The library leaves its caller's process alone."""

import importlib.util
import os
import sys

_BLAS_PATIENCE = "18"  # idle threads spin for 2^18 cycles, not 2^26, which kept a core from our own threads
_UNUSED = ("f2py", "testing", "ma")  # of NumPy; SciPy names them all on import, which costs half of its time


def prepare_numpy() -> None:
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_PATIENCE)
    import numpy

    for name in _UNUSED:
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            loader.exec_module(module)
            setattr(numpy, name, module)
