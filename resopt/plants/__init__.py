"""The least-cost loading of gas-oil separation plants, month by month (Liu, Alhasan and Papageorgiou, 2016).

`monthly_milp` states one month as a mixed-integer linear program, on the piecewise-linear curves of `power_curves`.
`optimize` solves each month beside current practice, and `dataset` turns the months into a result. The plants and their
exact costs are in `resopt.problem`.
"""

from resopt.plants.optimize import optimize_plants, read_plant_solver_options

__all__ = ["optimize_plants", "read_plant_solver_options"]
