import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("BUTLERLAB_TRACEBACK", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

import butlerlab as bl

settings.register_profile(
    "quick", max_examples=16, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def chamber(tmp_path_factory):
    """Thru, paths, beams and elements of one simulated unit with a long Ant2 cable. Do not change it."""
    folder = tmp_path_factory.mktemp("chamber")
    options = {"report": False, "progress": None, "serial": "U1"}
    with bl.simulate(cable_mm={"Ant2": 2.0}, echoes=[{"level_db": -20}]) as bench:
        thru = bl.measure_thru(bench, folder / "thru", **options)
        bl.measure_paths(bench, folder / "paths", thru=thru, isolation=True, **options)
        bl.measure_pattern(bench, folder / "pattern", thru=thru, step_deg=10, **options)
        bl.measure_elements(bench, folder / "elements", thru=thru, step_deg=10, **options)
    return folder
