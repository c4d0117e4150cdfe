"""The daily solvers on the surrogate of a small field, against enumeration of its routings."""

import numpy as np
import pytest
from helpers import small_field as field

from resopt.api.wrapper import unwrap
from resopt.core.deadline import Deadline
from resopt.daily import choose_daily_method
from resopt.daily.optimize import formulate_study
from resopt.daily.solvers import DAILY_SOLVERS, DailyNlp
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.surrogate import SurrogateOptions
from resopt.milp import SearchOptions
from resopt.milp.piecewise import PIECEWISE_ENCODINGS

GAP = 3e-3


def formulate_field(seed, options):
    study = unwrap(field.study(seed))
    return formulate_study(study, options, choose_daily_method(study, None).route_graphs[0], None)


def make_routing(formulation, lines):
    """Return which routes flow if each well goes to its line."""
    routes = [formulation.surrogate.physics.routes[fitted.route] for fitted in formulation.surrogate.fitted]
    ends = {well: f"{well[0]} line {line}" for well, line in zip(field.WELLS, lines, strict=True) if line}
    return np.array(
        [
            route.origin in ends.values() if route.well is None else ends.get(route.origin) == route.end
            for route in routes
        ]
    )


def best_objective(problem, result):
    return problem.objective @ result.points[0].x


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_solvers_on_splines_agree_with_enumeration(seed):
    formulation = formulate_field(seed, SurrogateOptions(degree=3, tolerance=0.005, max_points=3000))
    problem = formulation.problem
    nlp = DailyNlp(problem)
    routings = [make_routing(formulation, lines) for lines in field.routings()]
    points = [nlp.solve_with_routing(problem.interior_point(), routing) for routing in routings]
    values = sorted(problem.objective @ point.x for point in points if point)
    # Over half of the 81 routings are feasible, and the best stands out, so finding it is no accident.
    assert len(values) > 40
    assert values[-1] > 1.02 * values[len(values) // 2]
    for name in ("spatial", "dantzig-wolfe", "lagrangian", "branch-and-bound", "bonmin"):
        result = DAILY_SOLVERS[name].solve(problem, SearchOptions(Deadline(np.inf), GAP), ())
        # A decomposition may leave a duality gap, and Bonmin is local.
        tolerance = GAP if name in ("spatial", "branch-and-bound") else 0.02
        assert best_objective(problem, result) == pytest.approx(values[-1], rel=tolerance), name
        if name in ("branch-and-bound", "bonmin"):
            assert result.bound is None
        else:
            # Enumeration finds a local optimum of each routing, which a solver may better.
            best = max(values[-1], best_objective(problem, result))
            assert result.bound >= best - 1e-6, name
            assert result.bound < (1 + GAP if name == "spatial" else 1.05) * best, name


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_formulations_agree_with_each_other_and_with_enumeration(seed):
    formulation = formulate_field(seed, SurrogateOptions(degree=1, tolerance=0.5, max_points=600))
    problem = formulation.problem
    routes = np.flatnonzero(problem.clustering.by_route == 0)
    cluster, _ = problem.subproblem(routes, np.flatnonzero(problem.clustering.by_constraint <= 0))
    options = SearchOptions(Deadline(np.inf), 1e-6)
    best = {}
    for cells in ("simplices", "hypercubes"):
        values = []
        for lines in {lines[:2] for lines in field.routings()}:
            ranges = cluster.variable_ranges()
            ranges[:, cluster.binaries] = make_routing(formulation, (*lines, "", ""))[routes]
            result = solve_milp(cluster, options._replace(cells=cells), (), ranges)
            if result.points:
                values.append(best_objective(cluster, result))
        best[cells] = max(values)
    for name, (_, allowed) in PIECEWISE_ENCODINGS.items():
        for cells in allowed:
            backend = "scip" if name == "sos2" or (name, cells) == ("cc", "simplices") else "highs"
            result = solve_milp(cluster, options._replace(formulation=name, cells=cells, milp_solver=backend))
            assert best_objective(cluster, result) == pytest.approx(best[cells], rel=1e-4), (name, cells)
            assert result.is_finished
            assert result.bound >= best[cells] - 1e-5
    assert best["hypercubes"] >= best["simplices"] - 1e-6
    options = options._replace(gap=0.01, formulation="log")
    monolithic = DAILY_SOLVERS["milp"].solve(problem, options, ())
    decomposed = DAILY_SOLVERS["dantzig-wolfe"].solve(problem, options, ())
    assert decomposed.bound >= best_objective(problem, monolithic)
    assert monolithic.bound >= best_objective(problem, decomposed)
    assert best_objective(problem, decomposed) == pytest.approx(best_objective(problem, monolithic), rel=0.02)
