"""A circuit's equations, and the linear system of a Newton step.

A branch has one unknown: its rate, or if that is held, the pressure that it has to spare. A junction has four: its
pressure, the shares of water and of gas in what passes, and its temperature. The branches' unknowns are eliminated,
which leaves a dense system in the junctions'.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_solve
from jaxtyping import Array, Bool, Float

from network.fluids import Rates, heat_capacity
from network.solver.pressure_traverse import Profile, lift_gas, march
from network.topology import Circuit

GAS_PER_LIQUID = 200.0
"""Between junctions, a branch's rate is its liquid and this fraction of its gas."""
TRICKLE = 1e-12
"""m3/day that give a still branch a definite content."""
_LEAK = 1e-8
"""In the Jacobian only, m3/day for each bar through a branch that is closed. It keeps sealed junctions regular."""


class Point(NamedTuple):
    """The unknowns."""

    branches: Float[Array, " branches"]
    junctions: Float[Array, "junctions 4"]


def rate_of(circuit: Circuit, unknown: Array) -> Array:
    """Every branch's."""
    held = circuit.branches.held
    return jnp.where(held, jnp.where(held, circuit.branches.most, 0.0), unknown)


def at_ends(values: Array, ends: Array) -> Array:
    """Each branch's value at one of its junctions, or zero at a terminal."""
    return jnp.concatenate([values, jnp.zeros_like(values[:1])])[ends]


def summed(circuit: Circuit, values: Array, ends: Array) -> Array:
    """The transpose of `at_ends`."""
    return jax.ops.segment_sum(values, ends, len(circuit.drained))


def entering(circuit: Circuit, rate: Array, shares: Array) -> Rates:
    """The phases at the inlets, given the shares of water and gas at their junctions."""
    water, gas = shares.T
    mixed = Rates(rate * jnp.maximum(1 - water - gas, 0), rate * water, rate * gas * GAS_PER_LIQUID)
    pairs = zip(circuit.branches.start.rates(rate), mixed, strict=True)
    return Rates(*(jnp.where(circuit.branches.inlet < 0, own, other) for own, other in pairs))


def leaving(circuit: Circuit, rates: Rates) -> Rates:
    """The same at the outlets."""
    return rates._replace(gas=rates.gas + lift_gas(circuit, circuit.steps.lift).sum(0))


def _volume(rates: Rates) -> Array:
    return rates.oil + rates.water + rates.gas / GAS_PER_LIQUID


def passage(circuit: Circuit, unknown: Array, inlet: Array, outlet: Array) -> tuple[Array, Profile]:
    """The pressure that each branch lacks at its inlet, and its profile. The ends are junctions' unknowns."""
    branches, rate = circuit.branches, rate_of(circuit, unknown)
    supplied = branches.inlet < 0
    temperature = jnp.where(supplied, branches.start.temperature, inlet[:, 3])
    pressure = jnp.where(branches.outlet < 0, branches.end.demand(rate), outlet[:, 0])
    profile = march(
        circuit, entering(circuit, rate + TRICKLE, inlet[:, 1:3]), temperature, pressure, branches.held * unknown
    )
    available = jnp.where(supplied, branches.start.supply(rate), inlet[:, 0])
    lack = jnp.where(branches.live, profile.pressure[0] - available, 0.0)
    return lack, profile._replace(pressure=profile.pressure.at[0].set(available))


class Terms(NamedTuple):
    """Each branch's own equation, and what it brings to its outlet's."""

    lack: Float[Array, " branches"]
    brings: Float[Array, "branches 4"]
    """Its volume, then its differences from the junction's shares and temperature, times `weights`."""
    weights: Float[Array, "branches 4"]


def terms(circuit: Circuit, unknown: Array, inlet: Array, outlet: Array) -> Terms:
    """See `passage`."""
    (lack, profile), rate = passage(circuit, unknown, inlet, outlet), rate_of(circuit, unknown)
    exact, rates = (leaving(circuit, entering(circuit, each, inlet[:, 1:3])) for each in (rate, rate + TRICKLE))
    volume, capacity = _volume(rates), heat_capacity(circuit.fluid, rates)
    brings = [
        _volume(exact),
        rates.water - outlet[:, 1] * volume,
        rates.gas / GAS_PER_LIQUID - outlet[:, 2] * volume,
        capacity * (profile.temperature[-1] - outlet[:, 3]),
    ]
    return Terms(lack, jnp.stack(brings, axis=1), jnp.stack([0 * volume, volume, volume, capacity], axis=1))


def ends_of(circuit: Circuit, point: Point) -> tuple[Array, Array]:
    """The junctions' unknowns at every inlet and outlet."""
    return at_ends(point.junctions, circuit.branches.inlet), at_ends(point.junctions, circuit.branches.outlet)


def imbalance(circuit: Circuit, point: Point, found: Terms) -> Float[Array, "junctions 4"]:
    """The junctions' equations."""
    branches = circuit.branches
    taken = summed(circuit, rate_of(circuit, point.branches), branches.inlet)
    return summed(circuit, found.brings, branches.outlet).at[:, 0].add(-taken) * circuit.drained[:, None]


@sequential_vmap
def _factors(matrix: Array) -> tuple[Array, Array]:
    """One at a time: on a CPU, batched LAPACK calls may wait for ever for threads that other runs hold."""
    return lax.linalg.lu(matrix)[:2]


def carried(circuit: Circuit, weights: Array, known: Array, totals: Array) -> Array:
    """The x by junction for which `totals` times x is what arrives: `known`, and `weights` times each inlet's x."""
    branches, count = circuit.branches, len(circuit.drained)
    matrix = jnp.zeros((count + 1, count + 1)).at[branches.outlet, branches.inlet].add(weights)[:-1, :-1]
    factors = _factors(jnp.eye(count) - matrix / totals[:, None])
    return lu_solve(factors, summed(circuit, known, branches.outlet) / totals[:, None])


def mixed(circuit: Circuit, point: Point) -> Point:
    """With the shares that its rates make."""
    branches, rate = circuit.branches, rate_of(circuit, point.branches) + TRICKLE
    rates = leaving(circuit, entering(circuit, rate, jnp.zeros((len(rate), 2))))
    totals = summed(circuit, _volume(rates), branches.outlet)
    # A loop that nothing feeds could hold anything.
    totals = jnp.where(totals > 0, totals * (1 + 1e-14), 1.0)
    shares = carried(circuit, rate, jnp.stack([rates.water, rates.gas / GAS_PER_LIQUID], axis=1), totals)
    return point._replace(junctions=point.junctions.at[:, 1:3].set(jnp.clip(shares, 0, 1)))


def linearised(circuit: Circuit, point: Point) -> tuple[Terms, Terms]:
    """The terms, and in a last axis their derivatives: in the branch's unknown, its inlet's last three, and the
    pressure at its outlet. Branches do not see each other, so one nudge serves all."""
    inlet, outlet = ends_of(circuit, point)

    def nudged(by: Array) -> tuple[Terms, Terms]:
        ends = inlet + by[:4].at[0].set(0), outlet + jnp.pad(by[4:], (0, 3))
        return (terms(circuit, point.branches + by[0], *ends),) * 2

    slopes, found = jax.jacfwd(nudged, has_aux=True)(jnp.zeros(5))
    return found, slopes


class System(NamedTuple):
    """The factored Jacobian. A branch's row is `slope` times its own change, and `row` times its ends'."""

    slope: Float[Array, " branches"]
    row: Float[Array, "branches 8"]
    column: Float[Array, "branches 8"]
    scale: Float[Array, "junctions 4"]
    factors: tuple[Array, Array]

    def is_stable(self, circuit: Circuit) -> Bool[Array, " branches"]:
        """Each one's group, by its determinant's sign, which changes with each way in which the flows would run off."""
        (upper, pivots), branches = self.factors, circuit.branches
        flips = ((jnp.diag(upper) < 0) * 1 + (pivots != jnp.arange(len(pivots)))).reshape(-1, 4).sum(1)
        groups = jax.ops.segment_max(branches.group, branches.inlet, len(flips))
        own = jnp.concatenate([flips, self.slope < 0]), jnp.concatenate([groups, branches.group])
        return jax.ops.segment_sum(*own, len(self.slope))[branches.group] % 2 == 0

    def solve(self, circuit: Circuit, residual: Point) -> Point:
        """The change that removes a residual."""
        branches, shift = circuit.branches, self.column * (residual.branches / self.slope)[:, None]
        right = summed(circuit, shift[:, :4], branches.inlet) + summed(circuit, shift[:, 4:], branches.outlet)
        junctions = lu_solve(self.factors, ((right - residual.junctions) * self.scale).ravel()).reshape(-1, 4)
        ends = jnp.concatenate(ends_of(circuit, residual._replace(junctions=junctions)), axis=1)
        return Point(-(residual.branches + (self.row * ends).sum(1)) / self.slope, junctions)


def system(
    circuit: Circuit,
    found: Terms,
    slopes: Terms,
    active: Bool[Array, " branches"],
    slope: Array,
    mixing: Array | float = 1.0,
) -> System:
    """`slope` stands in for the active branches' own, and `mixing` scales how their rates move the shares."""
    branches, count = circuit.branches, len(circuit.drained)
    row = (
        jnp.pad(slopes.lack.at[:, 0].set(-1), ((0, 0), (0, 3))) * jnp.where(active, 1.0, _LEAK * branches.live)[:, None]
    )
    slope = jnp.where(active, jnp.where(jnp.abs(slope) < 1e-8, 1e-8, slope), 1.0)
    brought = slopes.brings[..., 0] * jnp.where(jnp.arange(4) == 0, 1.0, jnp.reshape(mixing, (-1, 1)))
    column = jnp.pad(brought, ((0, 0), (4, 0))).at[:, 0].set(-1.0 * ~branches.held)
    direct = jnp.concatenate([slopes.brings[..., :4].at[..., 0].set(0), -found.weights[..., None] * jnp.eye(4)], axis=2)
    blocks = jnp.pad(direct, ((0, 0), (4, 0), (0, 0))) - (column / slope[:, None])[..., None] * row[:, None]

    ends = jnp.stack([branches.inlet, branches.outlet], axis=1)
    places = (4 * jnp.where(ends < 0, count, ends)[..., None] + jnp.arange(4)).reshape(-1, 8)
    weights = summed(circuit, found.weights, branches.outlet)
    scale = circuit.drained[:, None] / jnp.where(weights > 0, weights, 1.0)
    blocks *= jnp.append(scale.ravel(), jnp.zeros(4))[places][..., None]
    # A junction with no way out stays as it is, and so does the content of one that nothing leads to.
    still = ~circuit.drained[:, None] | (weights == 0).at[:, 0].set(False)
    matrix = jnp.diag(-1.0 * still.ravel()).at[places[..., None], places[:, None]].add(blocks, mode="drop")
    return System(slope, row, column, scale, _factors(matrix))
