import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", parent=settings.get_profile("quick"), derandomize=False, max_examples=400)
settings.load_profile("quick")
