"""The steady state of a circuit: Newton's method on an active set of branches, led to the stable operating point.

Wells start at high rates and come down, and a step never uses a slope along which the flow would run off. So a well
settles at the highest crossing of its inflow and outflow curves, or else dies. Dead wells are then tried again
against the pressures that the others leave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from network.solver import equations as balances
from network.solver.equations import Point, Terms, at_ends, ends_of, rate_of, summed
from network.solver.pressure_traverse import lift_gas
from network.topology import Circuit, island

_MAX_ITERATIONS, _PATIENCE = 800, 50
_PRESSURE, _VOLUME, _TEMPERATURE = 1e-7, 1e-11, 1e-6
"""Tolerances: bar, a fraction of the flow, and kelvin."""
_TRIALS, _SMALL = 0.7 ** np.arange(11), 0.02
"""Fractions of a well's top rate."""
_MAX_REVIVALS, _TRIES = 8, 2


class Solution(NamedTuple):
    """Only `point` and `lack` have derivatives."""

    point: Point
    lack: Float[Array, " branches"]
    """The pressure that each branch would need more. It is zero for one that flows freely."""
    active: Bool[Array, " branches"]
    converged: Array
    stable: Array
    iterations: Array
    linear: tuple[Terms, Terms]
    """See `linearised`."""


class _Search(NamedTuple):
    point: Point
    change: Array
    """The branches' last."""
    inertia: Array
    """Added to the slopes of branches that swing to and fro."""
    small: Array
    """A rate from which a well may stop in one step."""
    tries: Array
    revivals: Array
    best: Solution
    done: Array


def _is_well(circuit: Circuit) -> Array:
    return (circuit.branches.inlet < 0) & (circuit.branches.start.resistance > 0) & ~circuit.branches.held


def _top_rate(circuit: Circuit) -> Array:
    branches = circuit.branches
    return jnp.clip(jnp.minimum(2 * branches.typical, branches.start.open_flow), 0, branches.most)


def _first_point(circuit: Circuit, rates: Array | None) -> Point:
    """Junctions pass on what they get in equal parts."""
    branches = circuit.branches
    high = jnp.minimum(branches.typical, 0.8 * branches.start.open_flow)
    rates = high if rates is None else jnp.where(jnp.isnan(rates), high, rates)
    rates = rate_of(circuit, jnp.clip(rates, 0, branches.most)) * (branches.live & (branches.inlet < 0))
    ways = branches.onward * 1.0
    part = ways / jnp.maximum(at_ends(summed(circuit, ways, branches.inlet), branches.inlet), 1) * (branches.inlet >= 0)
    stream = balances.leaving(circuit, branches.start.rates(rates))
    volume = stream.oil + stream.water + stream.gas / balances.GAS_PER_LIQUID
    through = balances.carried(circuit, part, volume[:, None], jnp.ones(len(circuit.drained)))[:, 0]
    rates = jnp.minimum(rates + part * at_ends(through, branches.inlet), branches.most)
    pressure = jnp.mean(branches.end.pressure, where=branches.outlet < 0) + 10
    temperature = jnp.mean(branches.start.temperature, where=branches.inlet < 0)
    junctions = jnp.tile(jnp.stack([pressure, 0.0, 0.0, temperature]), (len(through), 1))
    return Point(jnp.where(branches.held, 0.0, rates), junctions)


def _active(circuit: Circuit, point: Point, found: Terms) -> Array:
    """The branches that flow or are about to, and a way out of every junction, which gives a still one its pressure."""
    branches, rate, lack = circuit.branches, rate_of(circuit, point.branches), found.lack
    usable = branches.live & ~branches.held & ~((rate >= branches.most) & (lack <= 0)) & (branches.most > 0)
    flows = usable & (rate > 0)
    twin_flows = at_ends(flows, branches.twin)
    stuck = at_ends(summed(circuit, flows * 1, branches.inlet) == 0, branches.inlet)
    effort = jnp.where(usable & branches.onward & ~twin_flows, lack, jnp.inf)
    least = at_ends(jax.ops.segment_min(effort, branches.inlet, len(circuit.drained)), branches.inlet)
    anchors = stuck & (effort <= least) & jnp.isfinite(effort)
    wet = (branches.inlet < 0) | at_ends(summed(circuit, found.brings[:, 0], branches.outlet) > 0, branches.inlet)
    opens = usable & wet & (lack < 0) & ~twin_flows & ~at_ends(anchors, branches.twin)
    opens &= ~(at_ends(opens, branches.twin) & (at_ends(lack, branches.twin) < lack))
    return flows | anchors | opens | (branches.held & branches.live)


def _residual(circuit: Circuit, point: Point, found: Terms, active: Array, rest: Array) -> Point:
    """`rest` is where the branches that are not active stay."""
    return Point(jnp.where(active, found.lack, point.branches - rest), balances.imbalance(circuit, point, found))


def _is_small(circuit: Circuit, found: Terms, residual: Point) -> Array:
    weights = summed(circuit, found.weights, circuit.branches.outlet)
    volume, heat = jnp.abs(residual.junctions[:, 0]), jnp.abs(residual.junctions[:, 3])
    at_junctions = (volume <= _VOLUME * (weights[:, 1] + 1)) & (heat <= _TEMPERATURE * weights[:, 3])
    return at_junctions.all() & (jnp.abs(residual.branches) <= _PRESSURE).all()


def _is_fed(circuit: Circuit, unknown: Array) -> Array:
    """Whether anything enters each branch's group. If not, the least rate there would decide what its pipes hold."""
    branches = circuit.branches
    entering = rate_of(circuit, unknown) * (branches.inlet < 0) + lift_gas(circuit, circuit.steps.lift).sum(0)
    return jax.ops.segment_sum(entering, branches.group, len(unknown))[branches.group] > 0


def _step(circuit: Circuit, search: _Search, found: Terms, slopes: Terms, active: Array, residual: Point) -> tuple:
    """The next search, and whether the present point is stable."""
    branches, point, wells = circuit.branches, search.point, _is_well(circuit)
    rate, own, lack = rate_of(circuit, point.branches), slopes.lack[:, 0], found.lack
    # A well that starts by itself once it has stopped, as one with lift gas does, has its rate somewhere in between.
    small = search.small * jnp.where(wells & active & (rate == 0) & (search.change < 0), 0.03, 1.0)
    # The least slope that keeps a well's own step within bounds.
    floor = jnp.abs(lack) / jnp.where(lack > 0, jnp.where(rate > small, 0.6 * rate, 2 * small), 2 * rate + 5 * small)
    own = jnp.where(wells, jnp.maximum(own, jnp.nan_to_num(floor, posinf=0.0)), jnp.where(rate > 0, own, jnp.abs(own)))
    # A junction's content cannot move further than to that of what comes in.
    through = at_ends(summed(circuit, found.weights[:, 1], branches.outlet), branches.outlet)
    expected = jnp.where(active & ~branches.held, jnp.minimum(jnp.abs(lack / (own + 1e-30)), rate + 5 * small), 0.0)
    mixing = through / (
        through + at_ends(summed(circuit, expected * (lack < 0), branches.outlet), branches.outlet) + 1e-6
    )
    mixing *= through > 1e-6
    inertia = search.inertia * ~branches.held

    def attempt(carry: tuple) -> tuple:
        """A second one is with cautious slopes in the groups that the first found unstable."""
        count, trusted, _ = carry
        slope = jnp.where(trusted, own, jnp.abs(own)) + inertia
        linear = balances.system(circuit, found, slopes, active, slope, mixing * trusted)
        return count + 1, trusted & (linear.is_stable(circuit) | (count > 0)), linear.solve(circuit, residual)

    first = (0, jnp.ones(len(own), bool), point)
    _, stable, change = lax.while_loop(
        lambda carry: (carry[0] == 0) | ((carry[0] == 1) & ~carry[1].all()), attempt, first
    )
    moved = jnp.where(active, point.branches + change.branches, point.branches)
    least = jnp.where(wells & (rate > small), 0.3 * rate, 0.0)
    moved = jnp.where(branches.held, moved, jnp.clip(jnp.where(moved < 1e-12, 0.0, moved), least, branches.most))
    moved = jnp.where(branches.held | _is_fed(circuit, moved), moved, 0.0)
    pressure, temperature = point.junctions[:, 0], point.junctions[:, 3]
    pressure += jnp.clip(change.junctions[:, 0], -jnp.maximum(0.7 * pressure, 5 - pressure), jnp.abs(pressure) + 100)
    temperature += jnp.clip(change.junctions[:, 3], -100, 100)
    junctions = point.junctions.at[:, 0].set(pressure).at[:, 3].set(jnp.clip(temperature, -100, 400))

    # A search that lasts is in a cycle of many steps, which only a longer memory of its swings breaks.
    taken, late = moved - point.branches, search.best.iterations > _PATIENCE
    kept = jnp.where(late, 1 - 0.3 * _PATIENCE / (search.best.iterations + 1), 1 / 3)
    swings = (
        (taken * search.change < 0)
        & (late | (jnp.abs(taken) > 0.6 * jnp.abs(search.change)))
        & (wells | branches.looped)
    )
    swings &= jnp.abs(lack) > 1e3 * _PRESSURE
    secant = jnp.abs(lack) / (jnp.abs(taken) + 1e-30)
    inertia = jnp.where(
        swings, 2 * search.inertia + jnp.maximum(jnp.abs(own), jnp.minimum(secant, 1.0)), kept * search.inertia
    )
    return search._replace(point=Point(moved, junctions), change=taken, inertia=inertia, small=small), stable.all()


def _scan(circuit: Circuit, search: _Search, dead: Array) -> Float[Array, "trials branches"]:
    """What the dead wells would lack at some rates, against the present pressures."""
    point, count = search.best.point, len(dead)
    ends, wells, top = ends_of(circuit, point), jnp.nonzero(dead, size=count)[0], _top_rate(circuit)

    def some(carry: tuple) -> tuple:
        """The trials of all dead wells take the branches' places, as many at a time as there are."""
        place, trial = jnp.divmod(carry[0] + jnp.arange(count), len(_TRIALS))
        well = wells[place]
        branches, steps = jax.tree.map(lambda values: values[..., well], (circuit.branches, circuit.steps))
        rate = top[well] * jnp.asarray(_TRIALS)[trial]
        lack, _ = balances.passage(circuit._replace(branches=branches, steps=steps), rate, *(end[well] for end in ends))
        return carry[0] + count, carry[1].at[trial, well].set(lack)

    return lax.while_loop(
        lambda c: c[0] < len(_TRIALS) * dead.sum(), some, (0, jnp.full((len(_TRIALS), count), jnp.inf))
    )[1]


def _revived(circuit: Circuit, search: _Search, dead: Array, lacks: Array) -> _Search:
    """With the dead wells that could flow doing so: first all, then one to a junction."""
    point, outlet, count = search.best.point, circuit.branches.outlet, len(circuit.drained)
    trials = _TRIALS[:, None] * _top_rate(circuit)
    lack = jnp.where(dead, lacks.min(0), jnp.inf)
    least = jnp.where(outlet < 0, lack, at_ends(jax.ops.segment_min(lack, outlet, count), outlet))
    chosen = (lack < 0) & ((search.revivals == 0) | (lack <= least))
    rate = jnp.where(chosen, jnp.where(lacks < 0, trials, 0.0).max(0), point.branches)
    return search._replace(
        point=point._replace(branches=rate),
        inertia=0 * search.inertia,
        tries=search.tries + chosen,
        revivals=search.revivals + 1,
        done=~chosen.any(),
    )


def _advance(circuit: Circuit, search: _Search, found: Terms, slopes: Terms) -> tuple[_Search, Array]:
    """The next search and, if this one has converged, the dead wells to try again."""
    point, best = search.point, search.best
    active = _active(circuit, point, found)
    residual = _residual(circuit, point, found, active, point.branches)
    converged = _is_small(circuit, found, residual)
    after, stable = _step(circuit, search, found, slopes, active, residual)
    # If reviving a well leads nowhere, the answer before it stands.
    present = Solution(point, found.lack, active, converged, stable, best.iterations, (found, slopes))
    best = jax.tree.map(lambda new, old: jnp.where(converged | ~best.converged, new, old), present, best)
    best = best._replace(iterations=best.iterations + 1)
    dead = _is_well(circuit) & circuit.branches.live & (point.branches < _SMALL * _top_rate(circuit))
    dead &= (search.tries < _TRIES) & (search.revivals < _MAX_REVIVALS)
    after = after._replace(best=best, done=converged | jnp.isnan(after.point.junctions).any())
    return after, dead & converged


def _iterate(circuit: Circuit, search: _Search) -> _Search:
    search = search._replace(point=balances.mixed(circuit, search.point))
    search, dead = _advance(circuit, search, *balances.linearised(circuit, search.point))
    return lax.cond(dead.any(), lambda: _revived(circuit, search, dead, _scan(circuit, search, dead)), lambda: search)


def _begin(circuit: Circuit, rates: Array | None) -> _Search:
    point, no = _first_point(circuit, rates), jnp.bool_(False)
    zero = jnp.zeros_like(point.branches)
    terms = Terms(zero, *jnp.zeros((2, len(zero), 4)))
    linear = terms, jax.tree.map(lambda values: jnp.zeros((*values.shape, 5)), terms)
    none = Solution(point, zero, zero > 0, no, no, jnp.int32(0), linear)
    return _Search(point, zero, zero, _SMALL * _top_rate(circuit), zero, jnp.int32(0), none, no)


@jax.custom_jvp
def following(circuit: Circuit, solution: Solution) -> Solution:
    """The circuit's solution, with the derivatives that it has in the circuit."""
    return solution


@following.defjvp
def _following_jvp(primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
    """By the implicit function theorem, with each branch staying in or out of the active set."""
    fixed, solution = lax.stop_gradient(primals)
    point, active, (found, slopes) = solution.point, solution.active, solution.linear
    capped = (point.branches > 0) & (point.branches >= fixed.branches.most)

    def residual(circuit: Circuit) -> tuple[Point, Array]:
        found = balances.terms(circuit, point.branches, *ends_of(circuit, point))
        return _residual(circuit, point, found, active, jnp.where(capped, circuit.branches.most, 0.0)), found.lack

    _, (moved, lack) = jax.jvp(residual, (primals[0],), (tangents[0],))
    through = at_ends(summed(fixed, found.weights[:, 1], fixed.branches.outlet), fixed.branches.outlet)
    change = balances.system(fixed, found, slopes, active, slopes.lack[:, 0], through > 1e-6).solve(fixed, moved)
    inlet, outlet = ends_of(fixed, change)
    lack += (slopes.lack * jnp.column_stack([change.branches, inlet[:, 1:], outlet[:, 0]])).sum(1) - inlet[:, 0]
    unchanged = jax.tree.map(lambda values: np.zeros(values.shape, jax.dtypes.float0), solution[2:-1])
    return solution, Solution(change, lack, *unchanged, jax.tree.map(jnp.zeros_like, solution.linear))  # type: ignore[call-arg]


def _solve_whole(circuit: Circuit, rates: Array | None) -> Solution:
    fixed, rates = lax.stop_gradient((circuit, rates))
    search = lax.while_loop(
        lambda search: ~search.done & (search.best.iterations < _MAX_ITERATIONS),
        lambda search: _iterate(fixed, search),
        _begin(fixed, rates),
    )
    return following(circuit, search.best)


@jax.jit
def solve(circuit: Circuit, rates: Array | None = None) -> Solution:
    """`rates`, by branch, are where the wells' search starts; where they are NaN, it starts high."""
    if (islands := circuit.islands) is None:
        return _solve_whole(circuit, rates)

    def solve_island(members: tuple[Array, Array]) -> Solution:
        return _solve_whole(island(circuit, *members), None if rates is None else rates[members[0]])

    def joined(values: Array, places: Array = islands.branch_places) -> Array:
        return values.reshape(-1, *values.shape[2:])[places]

    each = lax.map(solve_island, (islands.branches, islands.junctions))
    return Solution(
        Point(joined(each.point.branches), joined(each.point.junctions, islands.junction_places)),
        joined(each.lack),
        joined(each.active),
        each.converged.all(),
        each.stable.all(),
        each.iterations.max(),
        jax.tree.map(joined, each.linear),
    )
