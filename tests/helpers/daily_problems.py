"""Daily problems that are small enough to solve by hand, and need no network solver."""

import numpy as np
from scipy import sparse

from resopt.daily.problem import NO_LABEL, DailyProblem, JunctionLinks, LinearConstraints, OutputBounds, RouteSurrogate

GAS_LIMIT = 0
MIN_OIL_LIMIT = 1
"""The labels of the two limits."""


def make_gas_lift_problem(max_gas=1.0, min_oil=0.0, max_open=2) -> DailyProblem:
    """Return two wells that share lift gas u, from 0 to 1 each, and give the oil 2u - u^2 and 2 (2u - u^2).

    The variables are each well's binary, oil and gas. With `max_gas` 1, equal marginal oil 2 - 2 u1 = 4 - 4 u2 gives
    u = (1/3, 2/3), a total of 7/3, and a shadow price of 4/3 on the gas.
    """
    gas = np.linspace(0, 1, 5)
    surrogates = [RouteSurrogate([gas], np.column_stack([factor * (2 * gas - gas**2), gas])) for factor in (1, 2)]
    oil = np.array([0.0, 1, 0, 0, 1, 0])
    rows = [([0, 0, 1, 0, 0, 1], -np.inf, max_gas, GAS_LIMIT), (oil, min_oil, np.inf, MIN_OIL_LIMIT)]
    if max_open < 2:
        rows.append(([1, 0, 0, 1, 0, 0], -np.inf, max_open, NO_LABEL))
    matrix, low, high, label = map(np.array, zip(*rows, strict=True))
    no_indices = np.zeros(0, int)
    return DailyProblem(
        surrogates=surrogates,
        junction_ranges=np.zeros((2, 0)),
        constraints=LinearConstraints(sparse.csr_array(matrix.astype(float)), low, high, label),
        bounds=OutputBounds(no_indices, no_indices, np.zeros(0), no_indices),
        links=JunctionLinks(no_indices, no_indices, np.zeros(0, bool), np.zeros(0, bool)),
        objective=oil,
        pressure_outputs=np.array([[0, 1], [0, 1]]),
    )
