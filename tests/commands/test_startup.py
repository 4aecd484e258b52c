"""What the command sets up in its own process."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, sys
from pysharpe.cli.startup import prepare_numpy
prepare_numpy()
import numpy, scipy.sparse.csgraph
print(os.environ["OPENBLAS_THREAD_TIMEOUT"], "numpy.f2py.rules" in sys.modules)
from numpy.ma import masked_array
numpy.testing.assert_equal(masked_array([1, 2], [0, 1]).sum(), 1)
"""


@pytest.mark.parametrize(("given", "used"), [({}, "18"), ({"OPENBLAS_THREAD_TIMEOUT": "7"}, "7")])
def test_unused_parts_of_numpy_load_only_on_demand_and_a_users_setting_stands(given, used):
    inherited = {name: text for name, text in os.environ.items() if name != "OPENBLAS_THREAD_TIMEOUT"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=inherited | given, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([used, "False"], "")
