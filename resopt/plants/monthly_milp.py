"""One month's loading of the plants, as a mixed-integer program."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from resopt.milp import Options, Program, add_function
from resopt.problem import Bank, Loading, Plants, moves

_MOST_SEGMENTS = 256


class Solved(NamedTuple):
    """The costs are those on the piecewise-linear curves, which are nowhere above the exact ones."""

    loading: Loading | None
    cost: float
    bound: float
    finished: bool
    nodes: int


class Excess(NamedTuple):
    """What a plant, or the machines of one of its tasks, would have to take beyond their range."""

    plant: int
    phase: int
    task: str | None
    rate: float
    """Below zero if it is too little."""


def _knots(bank: Bank, error: float) -> NDArray:
    """So close that no chord is further from the parabola than this share of its least power."""
    power = polyval(np.linspace(bank.low, bank.high, 33), bank.power)
    count = (bank.high - bank.low) * np.sqrt(
        abs(bank.power[2]) / (4 * error * max(power.min(), power.max() / 10, 1e-9))
    )
    return np.linspace(bank.low, bank.high, int(np.clip(np.ceil(count), 1, _MOST_SEGMENTS)) + 1)


def _lower_polyline(bank: Bank, error: float) -> tuple[NDArray, NDArray]:
    """Return rates, and powers in kW whose straight joins are nowhere above the curve. A bound then holds for both.

    Chords lie below a concave curve. For a convex one, these are the ends and the crossings of its tangents.
    """
    rates = _knots(bank, error)
    if bank.power[2] <= 0:
        return rates, polyval(rates, bank.power)
    corners = np.r_[rates[0], (rates[1:] + rates[:-1]) / 2, rates[-1]]
    sag = np.pad(bank.power[2] * np.diff(rates) ** 2 / 4, 1)
    return corners, polyval(corners, bank.power) - sag


class Month:
    """With a choice for each number of machines that may run, which is tighter than one for each machine.

    If it is `elastic`, the ranges of plants and machines may be left, and power does not count.
    """

    def __init__(
        self, plants: Plants, own: NDArray, options: Options, error: float, *, swings: bool, elastic: bool = False
    ) -> None:
        self._plants, self._options, self._elastic, self._program = plants, options, elastic, Program()
        self._unit = max(float(own.sum(1).max()), 1.0) / 10
        program, own, shut, count = self._program, own / self._unit, plants.states == "shut", len(own)
        self._slacks: list[tuple[int, int, str | None, NDArray]] = []
        self._running = program.variables(count, plants.states == "running", ~shut, whole=True)

        ways = [
            (index, sign, *link[:2][::sign])
            for index, link in enumerate(plants.links)
            for sign in (1, -1)[: 1 + link.two_way]
        ]
        self._links, self._signs, senders, receivers = (
            np.array([way for way in ways if swings or shut[way[2]]], int).reshape(-1, 4).T
        )
        low, high = np.array([plants.links[index][2:4] for index in self._links]).reshape(-1, 2).T / self._unit
        self._transfers, used, each = program.variables(len(low)), program.binaries(len(low)), np.eye(len(low))
        program.rows((each, self._transfers), (-np.diag(low), used), low=0)
        program.rows((each, self._transfers), (-np.diag(np.minimum(high, own.sum(1)[senders])), used), high=0)
        program.rows((np.eye(len(plants.links))[:, self._links], used), high=1)
        program.rows((each, used), (-np.eye(count)[receivers], self._running), high=0)
        program.rows((np.eye(count)[:, senders], self._transfers), high=own.sum(1))

        self._inlets, change = program.variables(own.shape), moves(own, senders, receivers)
        program.equal(
            (np.eye(own.size), self._inlets), (-change.reshape(own.size, -1), self._transfers), to=own.ravel()
        )
        for plant, phase in np.ndindex(own.shape):
            least, most = plants.ranges[plant, phase] / self._unit
            most = min(most, own[plant, phase] + change[plant, phase].clip(min=0) @ high)
            terms = (1, self._inlets[plant, phase]), *self._slack(plant, phase, None)
            program.rows(*terms, (-most, self._running[plant]), high=0)
            program.rows(*terms, (-least, self._running[plant]), low=0)
        self._choices: list[NDArray] = []
        """By bank and number of machines: whether so many run, their load and their power."""
        tasks = defaultdict(list)
        for bank in plants.banks:
            self._choices.append(self._machines(bank, error))
            tasks[bank.plant, bank.task].append((bank, self._choices[-1]))
        for (plant, task), banks in tasks.items():
            load, shares = banks[0][0].load, [(-np.ones(len(own)), own[:, 1]) for _, own in banks]
            taken = (load[:3], self._inlets[plant]), (load[3] / self._unit, self._running[plant])
            program.equal(*taken, *shares, *self._slack(plant, int((load[:3] * (own.sum(0) + 1e-9)).argmax()), task))
            # A plant need not run without crude, and any crude that it can get may load this task.
            feeds = own[np.r_[plant, senders[receivers == plant]]]
            if not elastic and plants.states[plant] == "free" and (feeds @ load[:3] > 0)[feeds.any(1)].all():
                program.rows(*((np.ones(len(own)), own[:, 0]) for _, own in banks), (-1, self._running[plant]), low=0)

    def _slack(self, plant: int, phase: int, task: str | None) -> list[tuple[list[int], NDArray]]:
        if not self._elastic:
            return []
        self._slacks.append((plant, phase, task, self._program.variables(2)))
        return [([-1, 1], self._slacks[-1][-1])]

    def _machines(self, bank: Bank, error: float) -> NDArray:
        program, (rates, powers) = self._program, _lower_polyline(bank, np.inf if self._elastic else error)
        choices, at_least = program.variables((bank.count, 3)), program.binaries(bank.count)
        program.equal((np.tri(bank.count).T, choices[:, 0]), (-np.eye(bank.count), at_least))
        program.rows((1, at_least[0]), (-1, self._running[bank.plant]), high=0)
        values = np.column_stack([rates / self._unit, powers / 1000])
        for count, (switch, *outputs) in enumerate(choices, 1):
            if bank.power[2] < 0 or self._options.formulation:
                add_function(
                    program, count * values, switch, np.array(outputs), self._options.formulation or "incremental"
                )
            else:
                # On a convex curve, the cheapest mean of its points is one of neighbours.
                shares = program.variables(len(values))
                program.equal(
                    (np.vstack([np.ones(len(values)), count * values.T]), shares), (-np.eye(3), [switch, *outputs])
                )
        return choices

    def solve(self, days: float) -> Solved:
        """For the least cost."""
        plants, options = self._plants, self._options
        power = np.concatenate([np.zeros(0, int), *(own[:, 2] for own in self._choices)])
        prices = np.r_[
            plants.fixed_cost,
            np.repeat(days * self._unit * plants.chemical_cost, 2),
            np.full(len(power), 1000 * days * plants.power_cost),
        ]
        variables, size = np.r_[self._running, self._inlets[:, :2].ravel(), power], prices.max() or 1.0
        found = self._program.maximise((-prices / size, variables), options.clock, options.gap, options.milp_solver)
        if not found.points:
            return Solved(None, np.nan, -found.bound * size, found.finished, found.nodes)
        x, cost = found.points[0], float(prices @ found.points[0][variables])
        counts = np.array([x[own[:, 0]].round() @ np.arange(1, len(own) + 1) for own in self._choices])
        rates = (
            np.array([x[own[:, 1]].sum() for own in self._choices]) * self._unit * (counts > 0) / np.maximum(counts, 1)
        )
        transfers = np.bincount(
            self._links, self._signs * x[self._transfers] * (x[self._transfers] > 1e-7), len(plants.links)
        )
        return Solved(
            Loading(x[self._running] > 0.5, transfers * self._unit, counts, rates),
            cost,
            min(-found.bound * size, cost),
            found.finished,
            found.nodes,
        )

    def excesses(self) -> list[Excess]:
        """The least in all that would make the month possible. A plant's own capacity is named before its machines'."""
        weights = np.repeat([1.0 if task is None else 1.01 for _, _, task, _ in self._slacks], 2)
        found = self._program.maximise(
            (-weights, np.concatenate([own for *_, own in self._slacks])),
            self._options.clock,
            0.01,
            self._options.milp_solver,
        )
        amounts = [(slack, x[slack[-1]] @ [1, -1]) for x in found.points[:1] for slack in self._slacks]
        return [Excess(*slack[:3], amount * self._unit) for slack, amount in amounts if abs(amount) > 1e-7]
