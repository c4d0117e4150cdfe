"""The feasibility pump for a model that is not convex (Shamlou and Ursin-Holm, section 6.3.2)."""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Clock
from resopt.daily.problem import Piece, Point
from resopt.daily.solvers.convex_hull import hull_of
from resopt.daily.solvers.milp import linear_part
from resopt.daily.solvers.routing_heuristics import Tries

_ROUNDS, _FADING = 4, 0.5


def _tangents(piece: Piece, place: NDArray) -> NDArray:
    """For each output that follows from earlier ones there, the normal of its tangent plane."""
    slopes = np.column_stack([piece.spline(place, nu=order) for order in np.eye(len(place), dtype=int)])
    normals, inputs = np.eye(len(slopes)), list[int]()
    for output in range(len(slopes)):
        if np.linalg.matrix_rank(slopes[[*inputs, output]], 1e-4) > len(inputs):
            inputs.append(output)
        elif inputs:
            normals[output, inputs] = -np.linalg.lstsq(slopes[inputs].T, slopes[output])[0]
    return normals


def pump(tries: Tries, relaxed: Point, clock: Clock) -> None:
    """A linear program on tangent planes and the smooth one with free switches each aim at the other's switches."""
    model, point, weight = tries.model, relaxed, 1.0
    program, x = linear_part(model, model.ranges())
    free = np.zeros(len(model.pieces)), np.ones(len(model.pieces))

    def aimed_at(point: Point) -> NDArray:
        objective = weight * model.objective
        objective[model.switches] += (1 - weight) * (2 * point.x[model.switches] - 1) / 10
        return objective

    for _ in range(_ROUNDS):
        for piece, place, first, last in zip(model.pieces, point.places, model.switches, model.edges[1:], strict=True):
            # Each plane is moved out until it cuts off nothing.
            normals = np.vstack([np.eye(last - first - 1), _tangents(piece, place)])
            reach = hull_of(piece, ((0.0, 1.0),) * len(place)).points[:, 1:] @ normals.T
            program.rows((np.column_stack([-reach.min(0), normals]), x[first:last]), low=0)
            program.rows((np.column_stack([-reach.max(0), normals]), x[first:last]), high=0)
        weight *= _FADING
        if not (clock.left and (found := program.maximise((aimed_at(point), x), clock.within(2), 0.01).points)):
            return
        whole = Point(found[0], point.places)
        tries.settle(whole, model.routing(whole))
        if (smooth := tries.nlp.solve(whole, *free, aimed_at(whole))) is None:
            return
        if np.abs((point := smooth.point).x - whole.x)[model.switches].max() < 1e-4:
            return
