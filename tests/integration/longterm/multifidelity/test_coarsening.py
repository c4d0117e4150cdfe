"""The choice between the coarse and the full model."""

from dataclasses import replace

import numpy as np
import pytest

from resopt.api.wrapper import unwrap
from resopt.longterm.multifidelity import should_use_coarse_model
from resopt.problem import LongTermSolverOptions

pytestmark = pytest.mark.slow


def test_the_size_of_the_grid_decides_unless_the_user_does(small_study):
    problem = unwrap(small_study).problem
    grid = replace(problem.reservoir.grid, active=np.ones(20_000, bool))
    large = replace(problem, reservoir=replace(problem.reservoir, grid=grid))
    assert should_use_coarse_model(large, LongTermSolverOptions())
    assert not should_use_coarse_model(large, LongTermSolverOptions(coarse_model=False))
    assert not should_use_coarse_model(problem, LongTermSolverOptions())
    assert should_use_coarse_model(problem, LongTermSolverOptions(coarse_model=True))
