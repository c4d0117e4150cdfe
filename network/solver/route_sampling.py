"""Routes, which are elements in series, each tried alone with many streams and settings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from network.equipment import PumpState, opening_for, operate
from network.fluids import Fluid, Phases, Rates
from network.jit import hasty
from network.solver.pressure_traverse import Profile, march
from network.solver.results import pipe_states
from network.topology import Branches, Circuit, Element, Equipment, Kind, Run, Settings, staged

_CHUNK, _STAGES = 256, 48
"""Trials go through in chunks, and stages come in multiples, so that many networks share one compiled program."""


class Trial(NamedTuple):
    """Streams at the inlets, and pressures at the outlets. Settings are by `Routes.items`, then by trial."""

    route: Int[Any, " trials"]
    rates: Rates
    temperature: Float[Any, " trials"]
    pressure: Float[Any, " trials"]
    spare: Float[Any, " trials"]
    """What the route's free step takes, beyond its own drop."""
    settings: Settings


class Passage(NamedTuple):
    """By stage or by slot, then by trial."""

    profile: Profile
    velocity: Any
    erosion: Any
    kinetic: Any
    pumps: PumpState | None
    intake_gas: Any
    opening: Any
    """That at which the choke would take the drop that it has."""


def _profile(circuit: Circuit, trial: Trial) -> Profile:
    return march(circuit, trial.rates, trial.temperature, trial.pressure, trial.spare)


def _passage(circuit: Circuit, trial: Trial, given: tuple[Profile, NDArray, NDArray]) -> Passage:
    profile, pump_stages, choke_stages = given

    def at_inlet(stages: NDArray) -> tuple[Phases, jax.Array, jax.Array]:
        inlet, temperature, gas = (jnp.take_along_axis(values, stages, 0).ravel() for values in profile)
        rates = Rates(jnp.tile(trial.rates.oil, len(stages)), jnp.tile(trial.rates.water, len(stages)), gas)
        drop = inlet - jnp.take_along_axis(profile.pressure, stages + 1, 0).ravel()
        return circuit.fluid.at(rates, inlet, temperature), inlet, drop

    pumps = intake_gas = opening = None
    if circuit.pumps is not None:
        phases, _, drop = at_inlet(pump_stages)
        pumps, intake_gas = operate(circuit.pumps, phases.mixed, -drop, circuit.settings.frequency), phases.gas_fraction
    if circuit.chokes is not None:
        opening = opening_for(circuit.chokes, *at_inlet(choke_stages))
    machines = jax.tree.map(lambda values: values.reshape(-1, len(trial.route)), (pumps, intake_gas, opening))
    return Passage(profile, *pipe_states(circuit, trial.rates, profile), *machines)


_PROFILE, _PASSAGE = jax.jit(_profile), hasty(_passage)


class Routes:
    """Routes in groups. Those of a group are marched through the same stages, so they should be alike."""

    def __init__(
        self, groups: Sequence[Sequence[Sequence[int]]], elements: Sequence[Element], fluid: Fluid, equipment: Equipment
    ) -> None:
        runs = [[Run(tuple(route), "", "", False, False, True) for route in group] for group in groups if group]
        count = max(len(staged(group, elements, gassy=True)[0]) for group in runs)
        kinds, steps, owners = zip(
            *(staged(group, elements, gassy=True, count=-(-count // _STAGES) * _STAGES) for group in runs), strict=True
        )
        self._kinds, self._group = np.array(kinds), np.repeat(np.arange(len(runs)), [len(group) for group in runs])
        steps, self.owners = jax.tree.map(lambda *parts: np.hstack(parts), *zip(steps, owners, strict=True))
        self._fluid, self._equipment = jax.device_put(fluid), equipment
        present = (steps.kind == Kind.PUMP, steps.kind == Kind.CHOKE, steps.lift >= 0)
        self._stages = [np.argsort(~own, axis=0, kind="stable")[: own.sum(0).max()] for own in present]
        numbers = (steps.item, steps.item, steps.lift)
        self.items = Settings(
            *(
                np.take_along_axis(np.where(own, number, -1), stages, 0)
                for own, number, stages in zip(present, numbers, self._stages, strict=True)
            )
        )
        """By slot and route: which pump, choke or gas lift is there, or -1."""
        self._steps, self._slots = steps, [np.where(own, own.cumsum(0) - 1, -1) for own in present]

    def _circuit(self, trial: Trial) -> Circuit:
        """Every trial is a branch, with equipment of its own."""
        route, (_, pumps, chokes, tables) = trial.route, self._equipment
        steps: Any = jax.tree.map(lambda values: values[:, route], self._steps)
        pump, choke, lift = (slots[:, route] * len(route) + np.arange(len(route)) for slots in self._slots)
        item = np.where(pump >= 0, pump, np.where(choke >= 0, choke, steps.item))
        machines = [
            jax.tree.map(lambda values, items=items: values[..., items[:, route].ravel()], own) if len(items) else None
            for own, items in zip((pumps, chokes), self.items, strict=False)
        ]
        branches: Any = Branches(*[None] * len(Branches._fields))._replace(live=np.ones(len(route), bool))  # type: ignore[arg-type]
        settings = Settings(*(values.ravel() for values in trial.settings))
        steps = steps._replace(item=item, lift=np.maximum(lift, -1))
        return Circuit(
            branches, None, self._kinds[self._group[route[0]]], steps, self._fluid, settings, *machines, tables
        )  # type: ignore[call-arg]

    def _in_chunks(self, function: Callable[[Circuit, Trial], Any], trial: Trial) -> Any:
        count, results = len(trial.route), []
        for start in range(0, count, _CHUNK):
            chosen = np.minimum(start + np.arange(_CHUNK), count - 1)
            own = jax.tree.map(lambda values, chosen=chosen: values[..., chosen], trial)
            results.append(jax.device_get(function(self._circuit(own), own)))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., :count], *results)

    def inlet_pressure(self, trial: Trial) -> NDArray:
        """The trials must be of one group."""
        return self._in_chunks(lambda circuit, own: np.asarray(_PROFILE(circuit, own).pressure)[0].copy(), trial)

    def passage(self, trial: Trial) -> Passage:
        """All that happens on the way."""

        def one(circuit: Circuit, own: Trial) -> Passage:
            stages = (each[:, own.route] for each in self._stages[:2])
            return _PASSAGE(circuit, own, (_PROFILE(circuit, own), *stages))

        return self._in_chunks(one, trial)
