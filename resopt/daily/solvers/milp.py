"""The model with piecewise-linear pieces, as one mixed-integer program."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import Answer, Model, Point, Pool
from resopt.milp import Options, Program, add_function, lattice


def linear_part(model: Model, ranges: NDArray) -> tuple[Program, NDArray]:
    """All but what the pieces do, and the model's variables in it."""
    program, whole, outer = Program(), np.isin(np.arange(ranges.shape[1]), model.switches), ranges.copy()
    outer[:, np.flatnonzero(~whole[: model.edges[-1]])] = [[-np.inf], [np.inf]]
    x, rows = program.variables(len(whole), *outer, whole=whole), model.linear_rows(ranges)
    program.rows((rows.matrix, x), low=rows.low, high=rows.high)
    return program, x


def solve_milp(model: Model, options: Options, known: Sequence[Point] = (), ranges: NDArray | None = None) -> Answer:
    """`known` points are on the splines, and of no use here."""
    (program, x), places = linear_part(model, model.ranges() if ranges is None else ranges), []
    for piece, first, last in zip(model.pieces, model.switches, model.edges[1:], strict=True):
        places.append(program.variables(len(piece.knots), 0, 1))
        values = np.concatenate([piece.values, lattice(piece.knots).reshape(*piece.values.shape[:-1], -1)], axis=-1)
        add_function(
            program, values, first, np.r_[x[first + 1 : last], places[-1]], options.formulation or "log", options.cells
        )
    if options.show is not None:
        options.show(f"searching: a program of {program.size:,} variables")
    found = program.maximise((model.objective, x), options.clock, options.gap, options.milp_solver, options.least_gap)
    pool = Pool(model)
    for values in found.points:
        pool.add(Point(values[x], [values[own] for own in places]))
    return Answer(
        pool.points, None if found.bound == np.inf else max(found.bound, pool.objective), found.finished, found.nodes
    )
