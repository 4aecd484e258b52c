import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", parent=settings.get_profile("quick"), derandomize=False, max_examples=400)
settings.load_profile("quick")


def pytest_collection_finish():
    """As in the command, the collector is spared searching, again and again, what stays for the whole run."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line in an empty folder, without new processes. Gives the status, stdout and stderr."""
    from pysharpe.batching.jobs import run_job
    from pysharpe.cli import _dispatch

    monkeypatch.chdir(tmp_path)
    for module in ("check", "batch"):
        monkeypatch.setattr(f"pysharpe.batching.{module}.outcomes", lambda jobs, *_: (run_job(job) for job in jobs))
    return lambda *arguments: (_dispatch(list(arguments)), *capsys.readouterr())


@pytest.fixture
def as_in_a_run():
    """For tests that call a solver directly."""
    from pysharpe.evaluation.context import evaluating

    with evaluating():
        yield
