import atexit
import os
import shutil
import signal
import tempfile
from pathlib import Path

# Workers and child processes share compiled programs, which are most of the suite's time.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="resopt-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ["RESOPT_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"]
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import resopt
from resopt.core.mmap_guard import clear_caches_if_needed

# A run in the background of a script inherits an ignored SIGINT, and the tests of Ctrl-C need the signal.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow"):
        clear_caches_if_needed()


@pytest.fixture(scope="session")
def small_study():
    return resopt.load_study(Path(__file__).parent / "data" / "format-1" / "study.toml")


@pytest.fixture(scope="session")
def small_optimum(small_study):
    return resopt.optimize(small_study)
