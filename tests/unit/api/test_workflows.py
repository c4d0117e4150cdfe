"""The choice of a workflow, and the options that every workflow checks."""

import pytest

import resopt
from resopt.api.workflow_base import RunOptions


@pytest.mark.parametrize("name", ["simulate", "optimize", "evaluate"])
def test_a_path_in_place_of_a_study_gives_one_clear_error(name):
    with pytest.raises(resopt.InputError, match=f"^{name} needs a .*, not str;"):
        getattr(resopt, name)("study.toml")


@pytest.mark.parametrize("workers", [0, True, 1.5, "2"])
def test_workers_must_be_a_positive_integer(workers):
    with pytest.raises(resopt.InputError, match="a whole number from 1"):
        RunOptions(workers=workers).check_worker_count()
