"""The model on its splines as a smooth program, for Ipopt and Bonmin."""

import contextlib
import io
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import Model, Point

FEASIBLE = 1e-6
_RELEASE = 0.03
"""A port holds nearly in full until its switch falls to about this."""
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
}
_FIXED_SWITCHES = {"max_iter": 150, "expect_infeasible_problem": "yes"}
"""Many of the routings that a search tries are infeasible, so Ipopt gives up on one early."""
_FREE_SWITCHES = {"max_iter": 800}
"""With switches between 0 and 1, Ipopt may need several hundred iterations to reach a feasible point."""
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}


class Correction(NamedTuple):
    """Of the splines, to first order about some places; and a price on the square of the distance from there."""

    places: list[NDArray]
    terms: list[NDArray]
    """By output: a shift, then a slope along each axis."""
    stiffness: float


class Found(NamedTuple):
    """A local optimum, with what a unit more of each row's bound and of each output's would be worth."""

    point: Point
    row_worth: NDArray
    output_worth: NDArray


def _matrix(matrix: Any) -> casadi.DM:
    return casadi.DM(sparse.csc_matrix(matrix))


class Nlp:
    """Its unknowns are the places, the switches, the potentials, and a slack for each port and bounded output."""

    def __init__(self, model: Model, *, corrected: bool = False, has_free_switches: bool = False) -> None:
        self.model, self._ranges, ports, size = model, model.ranges(), model.ports, len(model.objective)
        self._bounded = np.unique(model.bounds.variable)
        self._cuts = np.cumsum([0, *(len(piece.knots) for piece in model.pieces)])
        tied = np.r_[ports.variable, self._bounded]
        self._tied_pieces = model.owner[tied]
        self._sections = np.cumsum([0, self._cuts[-1], len(model.pieces), size - model.edges[-1], len(tied)])
        unknowns, objective = casadi.MX.sym("x", self._sections[-1]), casadi.MX.sym("c", size)
        places, switches, potentials, slacks = casadi.vertsplit(unknowns, self._sections.tolist())
        outputs, parameters, distance = [], [objective], 0
        for piece, place in zip(model.pieces, casadi.vertsplit(places, self._cuts.tolist()), strict=True):
            spline, count = piece.spline, piece.values.shape[-1]
            coefficients = casadi.DM(np.moveaxis(spline.c, -1, 0).ravel("F"))
            values = casadi.bspline(
                place, coefficients, [knots.tolist() for knots in spline.t], [int(k) for k in spline.k], count, {}
            )
            if corrected:
                parameters.append(terms := casadi.MX.sym("terms", count * (1 + len(piece.knots))))
                values += terms.reshape((count, -1)) @ casadi.vertcat(1, place)
            outputs += [1, values]
        if corrected:
            parameters += [centre := casadi.MX.sym("centre", self._cuts[-1]), stiffness := casadi.MX.sym("stiffness")]
            distance = stiffness * casadi.sumsqr(places - centre)
        when_on, identity = casadi.vertcat(*outputs, potentials), sparse.eye_array(size, format="csr")
        x = when_on * casadi.vertcat(switches[model.owner.tolist(), 0], np.ones(size - model.edges[-1]))
        own = switches[self._tied_pieces.tolist(), 0]
        differences = sparse.vstack([identity[ports.variable] - identity[ports.potential], identity[self._bounded]])
        ties = _matrix(differences) @ when_on - slacks * _RELEASE * (1 - own) / (own + _RELEASE)
        constraints = casadi.densify(casadi.vertcat(_matrix(model.rows.matrix) @ x, ties))
        self._problem = {
            "x": unknowns,
            "p": casadi.vertcat(*parameters),
            "f": distance - casadi.dot(objective, x),
            "g": constraints,
        }
        self._values = casadi.Function("values", [unknowns, self._problem["p"]], [x, constraints])
        options = _IPOPT | (_FREE_SWITCHES if has_free_switches else _FIXED_SWITCHES)
        self._ipopt = casadi.nlpsol("ipopt", "ipopt", self._problem, _QUIET | {"ipopt": options})
        self._tie_low = np.r_[np.zeros(len(ports.equal)), self._ranges[0, self._bounded]]
        self._tie_high = np.r_[np.where(ports.equal, 0, np.inf), self._ranges[1, self._bounded]]
        extremes = [
            np.r_[1, np.abs(piece.spline.c).reshape(-1, piece.values.shape[-1]).max(0)] for piece in model.pieces
        ]
        extreme = np.concatenate([*extremes, np.abs(model.potentials).max(0)])
        others = np.abs(np.nan_to_num([self._tie_low, self._tie_high], posinf=0, neginf=0)).max(0)
        self._reach = 1 + abs(differences) @ extreme + others
        self._touches = abs(model.rows.matrix)

    def _arguments(self, start: Point, low: NDArray, high: NDArray) -> dict[str, NDArray]:
        """What cannot change is fixed, and the constraints on that alone are lifted."""
        model, on, partial = self.model, high > 0, (low < high)[self._tied_pieces]
        moves = np.r_[on[model.owner], np.ones(model.potentials.shape[1])]
        moves[model.switches] = low < high
        live = np.r_[self._touches @ moves > 0, on[self._tied_pieces]]
        places, moving = np.clip(np.concatenate(start.places), 0, 1), np.repeat(on, np.diff(self._cuts))
        reach = self._reach * partial
        first = np.r_[places, start.x[model.switches], start.x[model.edges[-1] :], 0 * reach]
        lower = np.r_[
            np.where(moving, 0, places), low, model.potentials[0], np.where(np.isfinite(self._tie_low), -reach, reach)
        ]
        upper = np.r_[
            np.where(moving, 1, places), high, model.potentials[1], np.where(np.isfinite(self._tie_high), reach, -reach)
        ]
        sides = np.r_[model.rows.low, self._tie_low], np.r_[model.rows.high, self._tie_high]
        return {
            "x0": np.clip(first, lower, upper),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.where(live, sides[0], -np.inf),
            "ubg": np.where(live, sides[1], np.inf),
        }

    def _checked(self, unknowns: NDArray, arguments: dict[str, NDArray]) -> Point | None:
        x, values = (np.asarray(each).ravel() for each in self._values(unknowns, arguments["p"]))
        rows, count = self.model.rows, len(self.model.rows.low)
        low, high = np.r_[rows.low, arguments["lbg"][count:]], np.r_[rows.high, arguments["ubg"][count:]]
        if not np.all(np.maximum(low - values, values - high) <= FEASIBLE):
            return None
        return Point(x, np.split(unknowns[: self._cuts[-1]], self._cuts[1:-1]))

    def solve(
        self,
        start: Point,
        low: NDArray,
        high: NDArray,
        objective: NDArray | None = None,
        correction: Correction | None = None,
    ) -> Found | None:
        """With the switches between `low` and `high`; None if no feasible point was found."""
        arguments = self._arguments(start, low * 1.0, high * 1.0)
        parameters = [self.model.objective if objective is None else objective]
        if correction is not None:
            for place, terms in zip(correction.places, correction.terms, strict=True):
                parameters.append(np.r_[terms[:, 0] - terms[:, 1:] @ place, terms[:, 1:].ravel("F")])
            parameters += [*correction.places, np.array([correction.stiffness])]
        arguments["p"] = np.concatenate(parameters)
        with contextlib.redirect_stderr(io.StringIO()):
            found = self._ipopt(**arguments)
        if (
            point := self._checked(
                np.clip(np.asarray(found["x"]).ravel(), arguments["lbx"], arguments["ubx"]), arguments
            )
        ) is None:
            return None
        worth, outputs = np.asarray(found["lam_g"]).ravel(), np.zeros(len(point.x))
        outputs[self._bounded] = worth[len(worth) - len(self._bounded) :]
        return Found(point, worth[: len(self.model.rows.low)], outputs)

    def with_routing(self, start: Point, routing: NDArray, objective: NDArray | None = None) -> Point | None:
        """The best settings near a start."""
        found = self.solve(start, routing, routing, objective)
        return found and found.point

    def by_bonmin(self, start: Point, seconds: float) -> tuple[Point | None, bool]:
        """Its branch-and-bound's answer, which has yet to be checked, and whether it ran to its end."""
        whole = np.repeat([False, True, False, False], np.diff(self._sections))
        options = {
            "algorithm": "B-BB",
            "time_limit": seconds,
            "bb_log_level": 0,
            "nlp_log_level": 0,
            "nlp_failure_behavior": "fathom",
        }
        options |= {"print_level": 0, "sb": "yes", "max_iter": 1000, "bound_relax_factor": 0.0}
        # With its own defaults, it takes the root of a large model for infeasible.
        options |= {"mu_oracle": "quality-function", "num_resolve_at_root": 10, "num_resolve_at_infeasibles": 1}
        bonmin = casadi.nlpsol(
            "bonmin",
            "bonmin",
            self._problem,
            _QUIET | {"discrete": whole.tolist(), "bonmin": options, "calc_multipliers": False},
        )
        count = len(self.model.pieces)
        arguments = self._arguments(start, np.zeros(count), np.ones(count)) | {"p": self.model.objective}
        try:
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                unknowns = np.asarray(bonmin(**arguments)["x"]).ravel()
        except RuntimeError:
            return None, False
        finished = bonmin.stats()["return_status"] in ("SUCCESS", "INFEASIBLE")
        if not (np.abs(unknowns) < 1e9).all():
            return None, finished
        x = np.asarray(self._values(np.clip(unknowns, arguments["lbx"], arguments["ubx"]), arguments["p"])[0]).ravel()
        return Point(x, np.split(unknowns[: self._cuts[-1]], self._cuts[1:-1])), finished
