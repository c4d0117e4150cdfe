"""A small ensemble study with a smooth objective, on which all executors must give the same answer."""

import functools
import tomllib

import resopt
from helpers.support import ENSEMBLE, robust_problem
from reservoir import BatchLayout, Numerics
from resopt.parallel import Executor

TIGHT = Numerics(tolerance=1e-7, linear_tolerance=1e-3, sensitivity_tolerance=1e-7)


FREE = """
[time]
periods = 4

[ensemble]
includes = { "PERM.INC" = ["low/PERM.INC", "mid/PERM.INC", "high/PERM.INC"] }

[economics]
oil_price = 300
water_cost = 400

[[controls]]
wells = "P*"
quantity = "liquid_rate"
min = 20
max = 120
bhp_limit = 30

[[controls]]
wells = "I1"
quantity = "injection_rate"
min = 150
max = 300
bhp_limit = "none"
"""


def free_study():
    """No well is near stopping, so the objective is smooth."""
    return resopt.Study(resopt.load_study(ENSEMBLE / "study.toml").model, **tomllib.loads(FREE))


def value_and_gradient(pool):
    """Return each realisation's objective and then the gradient, at the starting plan, as one list."""
    robust = robust_problem(free_study(), pool, TIGHT)
    point = robust.evaluate(robust.to_variables(robust.problem.start))
    return [*point.realisation_objectives.tolist(), *robust.gradient(point, 1.0, 0 * point.constraints).tolist()]


@functools.cache
def serial_value_and_gradient():
    """Return the reference: the figures of one realisation after another in this process."""
    return value_and_gradient(Executor(BatchLayout(1)))
