"""The least-cost loading of separation plants in one month, as a mixed-integer linear program (MILP)."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.milp import MilpModel, SearchOptions, add_piecewise_function
from resopt.plants.power_curves import get_curvature, underestimate_power_curve
from resopt.problem import LIQUID_PHASES, MachineBank, PlantLoading, SeparationPlants, build_transfer_matrix

_SCALED_PEAK_RATE = 10
"""Rates are scaled so that the plant with most production has this rate, which suits the solvers' tolerances."""
_KW_PER_MW = 1000
"""The MILP's powers are in MW for the same reason."""
_NEGLIGIBLE_RATE = 1e-7
"""A scaled rate below this is within the solvers' feasibility tolerance, and counts as zero."""
_TRACE_RATE = 1e-9
"""Is added to each phase's scaled production, so that a task's main phase is defined even without production."""
_MACHINE_VIOLATION_WEIGHT = 1.01
"""A machine's violation costs slightly more than a plant's, so that a plant's own capacity is reported first."""
_DIAGNOSIS_GAP = 0.01
"""The optimality gap of the search for capacity violations. The violations only serve an error message."""


class MonthlyMilpSolution(NamedTuple):
    """The solution of one month's MILP. Costs are on the linearised power curves, which never exceed the exact ones."""

    loading: PlantLoading | None
    """The cheapest operating plan found, or None if none was found."""
    cost: float
    bound: float
    """A lower bound on the cost of any operating plan."""
    finished: bool
    """Whether the solver closed the optimality gap or proved infeasibility before its deadline."""
    nodes: int
    """The number of branch-and-bound nodes that the solver explored."""


class CapacityViolation(NamedTuple):
    """The rate by which a plant, or the machines of one of its tasks, would have to leave the operating range."""

    plant: int
    phase: int
    task: str | None
    """The task whose machines are out of range, or None for the plant's own capacity."""
    rate: float
    """The excess above the maximum (m3/day), or if negative the shortfall below the minimum."""


class _Slack(NamedTuple):
    """The slack variables that let one capacity constraint be violated in the elastic MILP."""

    plant: int
    phase: int
    task: str | None
    variables: NDArray
    """The column numbers of the excess and of the shortfall."""


class _BankVariables(NamedTuple):
    """The MILP variables of one bank of machines. Entry n of each array is for running exactly n + 1 machines."""

    is_chosen: NDArray
    load: NDArray
    """The scaled total rate through the machines."""
    power: NDArray
    """The total power of the machines (MW)."""


class _Direction(NamedTuple):
    """One direction in which a swing pipeline may carry crude."""

    pipeline: int
    sign: int
    """One from the pipeline's inlet to its outlet, and minus one for the way back."""
    sender: int
    receiver: int


def _list_directions(plants: SeparationPlants, *, allow_swings: bool) -> list[_Direction]:
    """Return the directions in which pipelines may carry crude. Without swings, only shut plants may send crude."""
    directions = []
    for index, pipeline in enumerate(plants.pipelines):
        directions.append(_Direction(index, 1, pipeline.inlet, pipeline.outlet))
        if pipeline.two_way:
            directions.append(_Direction(index, -1, pipeline.outlet, pipeline.inlet))
    return [direction for direction in directions if allow_swings or plants.states[direction.sender] == "shut"]


class MonthlyMilp:
    """The MILP that chooses one month's running plants, pipeline transfers and machine loads at least cost.

    A bank has a choice for each number of running machines, which gives a tighter relaxation than a binary variable for
    each machine.

    Args:
        plants: The plants.
        well_rates: The production of each plant's own wells (m3/day), by plant and phase.
        options: The deadline, the optimality gap and the choice of MILP methods.
        error: The relative error that is allowed in each linearised power curve.
        allow_swings: Whether running plants may send crude to other plants. In current practice only shut plants do.
        elastic: Whether plants and machines may leave their ranges, in order to explain why a month is infeasible.
    """

    def __init__(
        self,
        plants: SeparationPlants,
        well_rates: NDArray,
        options: SearchOptions,
        error: float,
        *,
        allow_swings: bool,
        elastic: bool = False,
    ) -> None:
        self._plants = plants
        self._options = options
        self._is_elastic = elastic
        self._program = MilpModel()
        self._rate_scale = max(float(well_rates.sum(1).max()), 1.0) / _SCALED_PEAK_RATE
        self._well_rates = well_rates / self._rate_scale
        self._slacks: list[_Slack] = []
        directions = np.array(_list_directions(plants, allow_swings=allow_swings), int)
        self._pipelines, self._signs, self._senders, self._receivers = directions.reshape(-1, len(_Direction._fields)).T
        self._min_transfers = (
            np.array([plants.pipelines[index].min_rate for index in self._pipelines]) / self._rate_scale
        )
        self._max_transfers = (
            np.array([plants.pipelines[index].max_rate for index in self._pipelines]) / self._rate_scale
        )

        self._is_running = self._program.add_variables(
            len(well_rates), plants.states == "running", plants.states != "shut", integer=True
        )
        self._transfers = self._add_transfers()
        self._inlet_rates = self._add_inlet_rates()
        self._banks = [self._add_bank(bank, error) for bank in plants.banks]
        banks_of_task = defaultdict(list)
        for index, bank in enumerate(plants.banks):
            banks_of_task[bank.plant, bank.task].append(index)
        for indices in banks_of_task.values():
            self._add_task_balance(indices)

    def _add_transfers(self) -> NDArray:
        """Add a transfer rate for each direction of each pipeline, and return the rates' column numbers.

        A pipeline is idle or within its range, flows one way at a time, and delivers only to a running plant. A plant
        sends no more than its own wells produce.
        """
        program = self._program
        count = len(self._pipelines)
        transfers = program.add_variables(count)
        is_used = program.add_binaries(count)
        identity = np.eye(count)
        by_plant = np.eye(len(self._well_rates))
        production = self._well_rates.sum(1)
        max_transfers = np.minimum(self._max_transfers, production[self._senders])
        program.add_constraints((identity, transfers), (-np.diag(self._min_transfers), is_used), low=0)
        program.add_constraints((identity, transfers), (-np.diag(max_transfers), is_used), high=0)
        program.add_constraints((np.eye(len(self._plants.pipelines))[:, self._pipelines], is_used), high=1)
        program.add_constraints((identity, is_used), (-by_plant[self._receivers], self._is_running), high=0)
        program.add_constraints((by_plant[:, self._senders], transfers), high=production)
        return transfers

    def _add_inlet_rates(self) -> NDArray:
        """Add each plant's inlet rate of each phase, with its mass balance and range, and return the column numbers."""
        program = self._program
        well_rates = self._well_rates
        inlet_rates = program.add_variables(well_rates.shape)
        change = build_transfer_matrix(well_rates, self._senders, self._receivers)
        program.add_equations(
            (np.eye(well_rates.size), inlet_rates),
            (-change.reshape(well_rates.size, -1), self._transfers),
            to=well_rates.ravel(),
        )
        for plant, phase in np.ndindex(well_rates.shape):
            min_rate, max_rate = self._plants.ranges[plant, phase] / self._rate_scale
            reachable_rate = well_rates[plant, phase] + change[plant, phase].clip(min=0) @ self._max_transfers
            terms = [(1, inlet_rates[plant, phase]), *self._add_slack(plant, phase, None)]
            program.add_constraints(*terms, (-min(max_rate, reachable_rate), self._is_running[plant]), high=0)
            program.add_constraints(*terms, (-min_rate, self._is_running[plant]), low=0)
        return inlet_rates

    def _add_slack(self, plant: int, phase: int, task: str | None) -> list[tuple[list[int], NDArray]]:
        """Add an excess and a shortfall variable if the MILP is elastic, and return their terms in a constraint."""
        if not self._is_elastic:
            return []
        variables = self._program.add_variables(2)
        self._slacks.append(_Slack(plant, phase, task, variables))
        return [([-1, 1], variables)]

    def _add_bank(self, bank: MachineBank, error: float) -> _BankVariables:
        """Add the choice of how many machines of a bank run, with the load and the linearised power of each choice."""
        program = self._program
        rates, powers = underestimate_power_curve(bank, np.inf if self._is_elastic else error)
        choices = program.add_variables((bank.count, len(_BankVariables._fields)))
        variables = _BankVariables(*choices.T)
        runs_at_least = program.add_binaries(bank.count)
        program.add_equations((np.tri(bank.count).T, variables.is_chosen), (-np.eye(bank.count), runs_at_least))
        program.add_constraints((1, runs_at_least[0]), (-1, self._is_running[bank.plant]), high=0)
        curve = np.column_stack([rates / self._rate_scale, powers / _KW_PER_MW])
        for count, (is_chosen, load, power) in enumerate(choices, 1):
            if get_curvature(bank) < 0 or self._options.formulation:
                encoding = self._options.formulation or "incremental"
                add_piecewise_function(program, count * curve, is_chosen, np.array([load, power]), encoding)
            else:
                # A convex curve needs no binary variables: the cheapest convex combination uses neighbouring points.
                weights = program.add_variables(len(curve))
                combination = np.vstack([np.ones(len(curve)), count * curve.T])
                program.add_equations((combination, weights), (-np.eye(len(combination)), [is_chosen, load, power]))
        return variables

    def _add_task_balance(self, bank_indices: list[int]) -> None:
        """Require the banks of one task at one plant to carry, between them, the whole load of that task."""
        first = self._plants.banks[bank_indices[0]]
        plant = first.plant
        load_per_phase = first.load[:-1]
        fixed_load = first.load[-1]
        banks = [self._banks[index] for index in bank_indices]
        main_phase = int((load_per_phase * (self._well_rates.sum(0) + _TRACE_RATE)).argmax())
        self._program.add_equations(
            (load_per_phase, self._inlet_rates[plant]),
            (fixed_load / self._rate_scale, self._is_running[plant]),
            *((-np.ones(len(bank.load)), bank.load) for bank in banks),
            *self._add_slack(plant, main_phase, first.task),
        )
        # A free plant need not run without crude. If every crude that can reach the plant loads this task, a running
        # plant therefore runs one of the task's machines, and this valid inequality tightens the relaxation.
        feeds = self._well_rates[np.r_[plant, self._senders[self._receivers == plant]]]
        is_always_loaded = (feeds @ load_per_phase > 0)[feeds.any(1)].all()
        if not self._is_elastic and self._plants.states[plant] == "free" and is_always_loaded:
            choices = [(np.ones(len(bank.is_chosen)), bank.is_chosen) for bank in banks]
            self._program.add_constraints(*choices, (-1, self._is_running[plant]), low=0)

    def solve(self, days: float) -> MonthlyMilpSolution:
        """Minimise the fixed, chemical and electricity costs of `days` days of operation."""
        plants = self._plants
        options = self._options
        powers = np.concatenate([np.zeros(0, int), *(bank.power for bank in self._banks)])
        liquid_rates = self._inlet_rates[:, LIQUID_PHASES]
        variables = np.r_[self._is_running, liquid_rates.ravel(), powers]
        prices = np.r_[
            plants.fixed_cost,
            np.repeat(days * self._rate_scale * plants.chemical_cost, liquid_rates.shape[1]),
            np.full(len(powers), _KW_PER_MW * days * plants.power_cost),
        ]
        cost_scale = prices.max() or 1.0
        objective = (-prices / cost_scale, variables)
        solution = self._program.maximise(objective, options.deadline, options.gap, options.milp_solver)
        bound = -solution.bound * cost_scale
        if not solution.points:
            return MonthlyMilpSolution(None, np.nan, bound, solution.finished, solution.nodes)
        best = solution.points[0]
        cost = float(prices @ best[variables])
        return MonthlyMilpSolution(self._read_loading(best), cost, min(bound, cost), solution.finished, solution.nodes)

    def _read_loading(self, values: NDArray) -> PlantLoading:
        """Return the operating plan, in m3/day, that the values of the MILP's variables stand for."""
        counts = np.array([values[bank.is_chosen].round() @ np.arange(1, len(bank.load) + 1) for bank in self._banks])
        loads = np.array([values[bank.load].sum() for bank in self._banks]) * self._rate_scale
        rates = values[self._transfers]
        transfers = np.bincount(
            self._pipelines, self._signs * rates * (rates > _NEGLIGIBLE_RATE), len(self._plants.pipelines)
        )
        return PlantLoading(
            running=values[self._is_running] > 0.5,
            transfers=transfers * self._rate_scale,
            machine_counts=counts,
            machine_rates=loads * (counts > 0) / np.maximum(counts, 1),
        )

    def find_capacity_violations(self) -> list[CapacityViolation]:
        """Return the violations of capacity, least in total, that would make an infeasible month feasible.

        The MILP must be elastic.
        """
        weights = np.repeat([1.0 if slack.task is None else _MACHINE_VIOLATION_WEIGHT for slack in self._slacks], 2)
        variables = np.concatenate([slack.variables for slack in self._slacks])
        options = self._options
        solution = self._program.maximise((-weights, variables), options.deadline, _DIAGNOSIS_GAP, options.milp_solver)
        if not solution.points:
            return []
        violations = []
        for slack in self._slacks:
            excess, shortfall = solution.points[0][slack.variables]
            if abs(excess - shortfall) > _NEGLIGIBLE_RATE:
                rate = (excess - shortfall) * self._rate_scale
                violations.append(CapacityViolation(slack.plant, slack.phase, slack.task, rate))
        return violations
