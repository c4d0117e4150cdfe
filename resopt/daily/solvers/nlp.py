"""The daily problem on its splines as a smooth nonlinear program (NLP), for Ipopt and Bonmin.

Junction links and output bounds are indicator constraints: they apply only while their route's binary y is 1. Each is
smoothed with a bounded slack s, as

    low <= g - s * e * (1 - y) / (y + e) <= high,

where g is the output, less the junction variable for a link, and e is `_RELEASE_POINT`. The slack has no effect at
y = 1, and lifts the constraint at y = 0.
"""

import contextlib
import io
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import DailyPoint, DailyProblem, RouteSurrogate

_FEASIBILITY_TOLERANCE = 1e-6
"""A point is feasible if it breaks no scaled constraint by more than this, which is well above Ipopt's tolerance."""
_RELEASE_POINT = 0.03
"""An indicator constraint holds nearly in full until its binary falls to about this value."""
_NO_SOLUTION = 1e9
"""No real unknown is this large, so a value beyond it, or NaN, shows that Bonmin has no solution."""
_IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
}
"""Ipopt is silent, and never relaxes a bound, since a spline is not defined outside its box."""
_FIXED_BINARIES_OPTIONS = {"max_iter": 150, "expect_infeasible_problem": "yes"}
"""Many of the routings that a search tries are infeasible, so Ipopt gives up on one early."""
_RELAXED_BINARIES_OPTIONS = {"max_iter": 800}
"""With binaries between 0 and 1, Ipopt may need several hundred iterations to reach a feasible point."""
_BONMIN_OPTIONS = {
    "algorithm": "B-BB",
    "bb_log_level": 0,
    "nlp_log_level": 0,
    "nlp_failure_behavior": "fathom",
    "print_level": 0,
    "sb": "yes",
    "max_iter": 1000,
    "bound_relax_factor": 0.0,
    # With its own defaults for these three, Bonmin takes the root of a large problem for infeasible.
    "mu_oracle": "quality-function",
    "num_resolve_at_root": 10,
    "num_resolve_at_infeasibles": 1,
}
_CASADI_OPTIONS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


class SplineCorrection(NamedTuple):
    """A first-order correction of the splines, f(u) + shift + slopes (u - u0), with a proximal term about u0."""

    centres: list[NDArray]
    """The inputs u0 of each route, about which the correction is made."""
    terms: list[NDArray]
    """A matrix for each route, with a row for each output: the shift, and then the slope along each input."""
    proximal_weight: float
    """The objective loses this weight times |u - u0|^2, which keeps the solution where the correction is valid."""


class NlpSolution(NamedTuple):
    """A feasible point at which Ipopt stopped, normally a local optimum, with its Lagrange multipliers."""

    point: DailyPoint
    constraint_multipliers: NDArray
    """The gain in the scaled objective for a unit rise of each linear constraint's active bound."""
    output_multipliers: NDArray
    """The same for the active bound of each variable in x. It is zero for all but bounded outputs."""


def _to_casadi(matrix: Any) -> casadi.DM:
    """Convert a SciPy sparse matrix to a CasADi matrix."""
    return casadi.DM(sparse.csc_matrix(matrix))


def _spline_expression(surrogate: RouteSurrogate, inputs: casadi.MX) -> casadi.MX:
    """Return a CasADi expression for the outputs of a route's spline at symbolic inputs."""
    spline = surrogate.spline
    coefficients = casadi.DM(np.moveaxis(spline.c, -1, 0).ravel("F"))
    knots = [vector.tolist() for vector in spline.t]
    degrees = [int(degree) for degree in spline.k]
    return casadi.bspline(inputs, coefficients, knots, degrees, surrogate.output_count, {})


class DailyNlp:
    """The continuous relaxation of a daily problem, built once and then solved for many bounds on the binaries.

    The unknowns are, in this order, the routes' inputs, the binaries, the junction variables, and a slack for each
    indicator constraint (the junction links, and then the bounded outputs). The objective's coefficients and the
    spline correction are parameters.
    """

    def __init__(
        self, problem: DailyProblem, *, has_correction: bool = False, has_relaxed_binaries: bool = False
    ) -> None:
        """Build the NLP and its Ipopt solver.

        Args:
            problem: The daily problem.
            has_correction: Whether every call of `solve` will bring a `SplineCorrection`.
            has_relaxed_binaries: Whether binaries will be left free between 0 and 1, which needs more iterations.
        """
        self.problem = problem
        links = problem.links
        self._bounded_outputs = np.unique(problem.bounds.variable)
        self._input_offsets = np.cumsum([0, *(len(surrogate.knots) for surrogate in problem.surrogates)])
        self._indicator_routes = problem.owners[np.r_[links.output, self._bounded_outputs]]
        self._block_sizes = [
            self._input_offsets[-1],
            len(problem.surrogates),
            problem.junction_variable_count,
            len(self._indicator_routes),
        ]
        identity = sparse.eye_array(len(problem.objective), format="csr")
        link_matrix = identity[links.output] - identity[links.junction_variable]
        indicator_matrix = sparse.vstack([link_matrix, identity[self._bounded_outputs]])

        self._nlp, self._evaluate = self._build_expressions(indicator_matrix, has_correction=has_correction)
        options = _IPOPT_OPTIONS | (_RELAXED_BINARIES_OPTIONS if has_relaxed_binaries else _FIXED_BINARIES_OPTIONS)
        self._ipopt = casadi.nlpsol("ipopt", "ipopt", self._nlp, _CASADI_OPTIONS | {"ipopt": options})

        ranges = problem.variable_ranges()
        self._indicator_low = np.r_[np.zeros(len(links.output)), ranges[0, self._bounded_outputs]]
        self._indicator_high = np.r_[np.where(links.is_equality, 0, np.inf), ranges[1, self._bounded_outputs]]
        self._max_slacks = self._compute_big_m(indicator_matrix)
        self._absolute_matrix = abs(problem.constraints.matrix)

    def _build_expressions(
        self, indicator_matrix: sparse.csr_array, *, has_correction: bool
    ) -> tuple[dict[str, casadi.MX], casadi.Function]:
        """Return the NLP in CasADi's form, and a function from unknowns and parameters to x and the constraints."""
        problem = self.problem
        block_offsets = np.cumsum([0, *self._block_sizes])
        unknowns = casadi.MX.sym("x", block_offsets[-1])
        objective = casadi.MX.sym("c", len(problem.objective))
        all_inputs, binaries, junction_variables, slacks = casadi.vertsplit(unknowns, block_offsets.tolist())
        route_inputs = casadi.vertsplit(all_inputs, self._input_offsets.tolist())
        outputs = []
        parameters = [objective]
        for surrogate, inputs in zip(problem.surrogates, route_inputs, strict=True):
            values = _spline_expression(surrogate, inputs)
            if has_correction:
                terms = casadi.MX.sym("terms", surrogate.output_count * (1 + len(surrogate.knots)))
                parameters.append(terms)
                values += terms.reshape((surrogate.output_count, -1)) @ casadi.vertcat(1, inputs)
            outputs += [1, values]
        proximal_term = 0
        if has_correction:
            centre = casadi.MX.sym("centre", self._input_offsets[-1])
            proximal_weight = casadi.MX.sym("proximal_weight")
            parameters += [centre, proximal_weight]
            proximal_term = proximal_weight * casadi.sumsqr(all_inputs - centre)

        x_if_on = casadi.vertcat(*outputs, junction_variables)
        x = x_if_on * casadi.vertcat(binaries[problem.owners.tolist(), 0], np.ones(problem.junction_variable_count))
        y = binaries[self._indicator_routes.tolist(), 0]
        indicators = _to_casadi(indicator_matrix) @ x_if_on - slacks * _RELEASE_POINT * (1 - y) / (y + _RELEASE_POINT)
        constraints = casadi.densify(casadi.vertcat(_to_casadi(problem.constraints.matrix) @ x, indicators))
        nlp = {
            "x": unknowns,
            "p": casadi.vertcat(*parameters),
            "f": proximal_term - casadi.dot(objective, x),
            "g": constraints,
        }
        return nlp, casadi.Function("values", [unknowns, nlp["p"]], [x, constraints])

    def _compute_big_m(self, indicator_matrix: sparse.csr_array) -> NDArray:
        """Return a slack for each indicator constraint that is large enough to lift it anywhere on the splines."""
        route_magnitudes = [
            np.r_[1, np.abs(surrogate.spline.c).reshape(-1, surrogate.output_count).max(0)]
            for surrogate in self.problem.surrogates
        ]
        magnitudes = np.concatenate([*route_magnitudes, np.abs(self.problem.junction_ranges).max(0)])
        finite_sides = np.nan_to_num([self._indicator_low, self._indicator_high], posinf=0, neginf=0)
        return 1 + abs(indicator_matrix) @ magnitudes + np.abs(finite_sides).max(0)

    def _solver_arguments(self, start: DailyPoint, low: NDArray, high: NDArray) -> dict[str, NDArray]:
        """Return the start and the bounds for CasADi, with the binaries between `low` and `high`.

        The inputs of routes that are off are fixed, and constraints that involve only fixed values are lifted.
        """
        problem = self.problem
        may_flow = high > 0
        is_free = low < high
        may_change = np.r_[may_flow[problem.owners], np.ones(problem.junction_variable_count)]
        may_change[problem.binaries] = is_free
        is_enforced = np.r_[self._absolute_matrix @ may_change > 0, may_flow[self._indicator_routes]]
        inputs = np.clip(np.concatenate(start.inputs), 0, 1)
        is_input_free = np.repeat(may_flow, np.diff(self._input_offsets))
        max_slacks = np.where(is_free[self._indicator_routes], self._max_slacks, 0.0)
        # The slack of a one-sided constraint is fixed at the end that relaxes the constraint.
        slack_low = np.where(np.isfinite(self._indicator_low), -max_slacks, max_slacks)
        slack_high = np.where(np.isfinite(self._indicator_high), max_slacks, -max_slacks)
        first = np.r_[inputs, start.x[problem.binaries], start.x[problem.junction_offset :], np.zeros(len(max_slacks))]
        lower = np.r_[np.where(is_input_free, 0, inputs), low, problem.junction_ranges[0], slack_low]
        upper = np.r_[np.where(is_input_free, 1, inputs), high, problem.junction_ranges[1], slack_high]
        return {
            "x0": np.clip(first, lower, upper),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.where(is_enforced, np.r_[problem.constraints.low, self._indicator_low], -np.inf),
            "ubg": np.where(is_enforced, np.r_[problem.constraints.high, self._indicator_high], np.inf),
        }

    def _split_inputs(self, unknowns: NDArray) -> list[NDArray]:
        """Return each route's inputs from the vector of the NLP's unknowns."""
        return np.split(unknowns[: self._input_offsets[-1]], self._input_offsets[1:-1])

    def _point_if_feasible(self, unknowns: NDArray, arguments: dict[str, NDArray]) -> DailyPoint | None:
        """Return the point of some unknowns, or None if it breaks a constraint. Lifted linear constraints count too."""
        x, values = (np.asarray(each).ravel() for each in self._evaluate(unknowns, arguments["p"]))
        constraints = self.problem.constraints
        low = np.r_[constraints.low, arguments["lbg"][len(constraints.low) :]]
        high = np.r_[constraints.high, arguments["ubg"][len(constraints.low) :]]
        if not np.all(np.maximum(low - values, values - high) <= _FEASIBILITY_TOLERANCE):
            return None
        return DailyPoint(x, self._split_inputs(unknowns))

    def solve(
        self,
        start: DailyPoint,
        low: NDArray,
        high: NDArray,
        objective: NDArray | None = None,
        correction: SplineCorrection | None = None,
    ) -> NlpSolution | None:
        """Find a local optimum with Ipopt.

        Args:
            start: The starting point, which need not be feasible.
            low: The lower bound of each route's binary.
            high: The upper bound of each route's binary.
            objective: Coefficients to maximise in place of the problem's own.
            correction: The correction of the splines, if and only if the NLP was built with `has_correction`.

        Returns:
            The solution, or None if Ipopt stopped at an infeasible point.
        """
        arguments = self._solver_arguments(start, low.astype(float), high.astype(float))
        parameters = [self.problem.objective if objective is None else objective]
        if correction is not None:
            for centre, terms in zip(correction.centres, correction.terms, strict=True):
                slopes = terms[:, 1:]
                parameters.append(np.r_[terms[:, 0] - slopes @ centre, slopes.ravel("F")])
            parameters += [*correction.centres, np.array([correction.proximal_weight])]
        arguments["p"] = np.concatenate(parameters)
        with contextlib.redirect_stderr(io.StringIO()):
            result = self._ipopt(**arguments)
        unknowns = np.clip(np.asarray(result["x"]).ravel(), arguments["lbx"], arguments["ubx"])
        point = self._point_if_feasible(unknowns, arguments)
        if point is None:
            return None
        multipliers = np.asarray(result["lam_g"]).ravel()
        output_multipliers = np.zeros(len(point.x))
        output_multipliers[self._bounded_outputs] = multipliers[len(multipliers) - len(self._bounded_outputs) :]
        return NlpSolution(point, multipliers[: len(self.problem.constraints.low)], output_multipliers)

    def solve_with_routing(
        self, start: DailyPoint, routing: NDArray, objective: NDArray | None = None
    ) -> DailyPoint | None:
        """Return a local optimum with the binaries fixed to a routing, or None if no feasible point was found."""
        solution = self.solve(start, routing, routing, objective)
        return None if solution is None else solution.point

    def solve_with_bonmin(self, start: DailyPoint, seconds: float) -> tuple[DailyPoint | None, bool]:
        """Run Bonmin's branch-and-bound, and return its point, if any, and whether it ran to its end.

        The point has not been checked for feasibility.
        """
        is_integer = np.repeat([False, True, False, False], self._block_sizes)
        options = {
            "discrete": is_integer.tolist(),
            "bonmin": _BONMIN_OPTIONS | {"time_limit": seconds},
            "calc_multipliers": False,
        }
        bonmin = casadi.nlpsol("bonmin", "bonmin", self._nlp, _CASADI_OPTIONS | options)
        route_count = len(self.problem.surrogates)
        arguments = self._solver_arguments(start, np.zeros(route_count), np.ones(route_count))
        arguments["p"] = self.problem.objective
        try:
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                unknowns = np.asarray(bonmin(**arguments)["x"]).ravel()
        except RuntimeError:
            return None, False
        is_finished = bonmin.stats()["return_status"] in ("SUCCESS", "INFEASIBLE")
        if not (np.abs(unknowns) < _NO_SOLUTION).all():
            return None, is_finished
        x, _ = self._evaluate(np.clip(unknowns, arguments["lbx"], arguments["ubx"]), arguments["p"])
        return DailyPoint(np.asarray(x).ravel(), self._split_inputs(unknowns)), is_finished
