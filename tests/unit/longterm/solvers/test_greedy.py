"""The bounds that one period's controls leave to the next."""

import numpy as np
from helpers.analytic_problem import build_problem

from resopt.longterm.solvers.greedy import narrow_bounds


def test_bounds_narrow_to_the_greatest_change_but_never_widen():
    controls = build_problem(bounds=((0.0, 100.0), (0.0, 100.0)), max_change=10.0).controls
    narrowed = narrow_bounds(controls, np.array([50.0, 95.0]))
    assert [(control.lower, control.upper) for control in narrowed] == [(40, 60), (85, 100)]
