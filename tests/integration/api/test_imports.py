"""Each entry point imports only the packages that it needs, so that it starts quickly."""

import subprocess
import sys

import pytest

NUMERICS = {"jax", "numpy", "xarray", "pydantic"}
SLOW_PACKAGES = {"casadi", "highspy", "pyscipopt", "dask", "distributed", "matplotlib"}
SOLVER_PACKAGES = {"resopt.longterm", "resopt.daily", "resopt.plants", "resopt.milp"}


def test_help_imports_no_numerics():
    code = "import sys; from resopt.cli.main import app; app(['--help'], standalone_mode=False)"
    code += "; assert not {'jax', 'numpy', 'xarray', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import resopt; resopt.__version__", NUMERICS),
        ("import resopt; resopt.read_deck", SLOW_PACKAGES | SOLVER_PACKAGES | {"xarray", "pydantic"}),
        ("import resopt; resopt.Study", SLOW_PACKAGES | SOLVER_PACKAGES),
        ("import resopt; resopt.simulate; import resopt.cli.commands", SLOW_PACKAGES),
    ],
    ids=["resopt", "read_deck", "Study", "simulate"],
)
def test_a_name_loads_no_more_than_it_needs(code, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert unwanted.intersection(loaded.split()) == set()
