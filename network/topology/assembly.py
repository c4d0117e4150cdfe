"""The assembly of a circuit's arrays from a network's graph and its elements."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import NDArray

from network.equipment import Chokes, Pipes, PumpModel, StackedVfpTables, Terminal, stack_terminals
from network.fluids import SECONDS_PER_DAY, DeadLiquids, FluidModel
from network.topology.circuit import Branches, Circuit, EquipmentSettings, StepKind, Steps
from network.topology.elimination import BranchEnds, plan_eliminations
from network.topology.graph import GraphBranch, NetworkGraph
from network.topology.subnetworks import label_connected_branches, pack_subnetworks

_HIGH_LIQUID_VELOCITY = 1.5
"""The velocity of liquid in m/s that defines a pipe's typical rate, from which the solver starts."""
_MAX_TYPICAL_RATE = 20_000.0
"""The typical rate in m3/day of a branch whose equipment suggests no lower one."""
_STEP_GRADING = 1.5
"""The exponent by which a pipe's steps get shorter towards its outlet, where gas expands fastest."""
_GAS_STEP_RISE = 300
_GAS_STEP_LENGTH = 1500
_LIQUID_STEP_RISE = 1500
_LIQUID_STEP_LENGTH = 20_000
"""The rise and the length, in m, that each add one integration step to a pipe, with gas and with liquid alone. Smaller
values are more accurate, and make every traverse slower."""
_MAX_STEPS_PER_PIECE = 30
"""A cap on the steps in one straight piece of pipe, since the longest branch sets the cost of all."""


class PipeSpec(NamedTuple):
    """The geometry and the heat loss of one pipe, which is a chain of straight pieces. Lengths are in metres."""

    pieces: Sequence[tuple[float, float]]
    """The length and the rise of each straight piece, from the inlet on."""
    diameter: float
    roughness: float
    heat_transfer: float = 0.0
    """The overall heat transfer coefficient in W/m2/K, per area of the inner wall."""
    ambient_temperatures: tuple[float, float] = (0.0, 0.0)
    """The temperature of the surroundings in Celsius at the inlet and at the outlet. It is linear between them."""

    def reversed(self) -> "PipeSpec":
        """Return the same pipe with its inlet and its outlet swapped."""
        return self._replace(
            pieces=[(length, -rise) for length, rise in self.pieces[::-1]],
            ambient_temperatures=self.ambient_temperatures[::-1],
        )


class CircuitElement(NamedTuple):
    """The physics of one edge of the graph: how a pipe, pump, choke, valve or VFP table changes the pressure."""

    kind: StepKind = StepKind.PLAIN
    item: int = 0
    """The index of the pump, choke or VFP table among those of its kind in `Equipment`."""
    pipe: PipeSpec | None = None
    """The geometry of a pipe, and None for any other element."""
    drop: float = 0.0
    """A fixed pressure drop in bar."""
    free: bool = False
    """True for a pump or choke with no fixed setting, whose pressure change is solved for."""
    lift_gas_item: int = -1
    """The index in `EquipmentSettings.lift_gas` of the gas that is injected at the inlet, or -1."""
    table_lift: float = 0.0
    """A VFP table's artificial lift quantity, without any lift gas."""
    typical_rate: float = math.inf
    """A high rate for this equipment in m3/day, or infinity if it suggests none."""


class Equipment(NamedTuple):
    """The settings, pumps, chokes and VFP tables of a network, which its elements refer to by index."""

    settings: EquipmentSettings
    pumps: PumpModel | None = None
    chokes: Chokes | None = None
    tables: StackedVfpTables | None = None


class ElementLocations(NamedTuple):
    """Where a network's elements and nodes lie in its circuit, for reading results back.

    Along a branch, position n is the point just before stage n.
    """

    spans: Int[Any, "2 3 elements"]
    """For flow in the element's direction (0) and against it (1): the branch, and the positions at which the flow
    enters and leaves the element."""
    step_pipes: Int[Any, "stages branches"]
    """The element of each step along a pipe, and -1 for other steps."""
    nodes: Int[Any, " nodes"]
    """For each node, an index into the list of all elements' inlets followed by all their outlets."""
    outlet_nodes: Int[Any, " branches"]
    """The node at each branch's outlet."""
    has_no_setting: Bool[Any, " elements"]
    """Whether the element's pressure change does not come from a setting, so that any setting is worked back."""


class _Step(NamedTuple):
    """One step of one branch, before the steps are gathered into the arrays of `Steps`, which describes the fields."""

    element_index: int
    """The index of the element that the step is part of, or -1 for an idle step."""
    element: CircuitElement
    diameter: float = 1.0
    rise_per_metre: float = 0.0
    roughness: float = 0.0
    length: float = 0.0
    conductance: float = 0.0
    ambient_temperature: float = 0.0


def _divide_pipe(element_index: int, element: CircuitElement, pipe: PipeSpec, *, has_gas: bool) -> Iterator[_Step]:
    """Yield the integration steps of a pipe from its inlet on. Any lift gas enters in the first step.

    Each straight piece ends in a step of no length, which gives the upstream traverse the gradient at the piece's end.
    """
    distance = 0.0
    total_length = sum(length for length, _ in pipe.pieces)
    for length, rise in pipe.pieces:
        if has_gas:
            count = abs(rise) / _GAS_STEP_RISE + length / _GAS_STEP_LENGTH + 1 / len(pipe.pieces)
        else:
            count = abs(rise) / _LIQUID_STEP_RISE + length / _LIQUID_STEP_LENGTH
        step_count = min(math.ceil(count), _MAX_STEPS_PER_PIECE)
        boundaries = distance + length * (1 - np.linspace(1, 0, step_count + 1) ** _STEP_GRADING)
        for start, end in pairwise([*boundaries, boundaries[-1]]):
            yield _Step(
                element_index,
                element,
                diameter=pipe.diameter,
                rise_per_metre=min(max(rise / length, -1), 1),
                roughness=pipe.roughness,
                length=end - start,
                conductance=pipe.heat_transfer * math.pi * pipe.diameter * (end - start),
                ambient_temperature=float(np.interp((start + end) / 2, (0, total_length), pipe.ambient_temperatures)),
            )
            element = element._replace(lift_gas_item=-1)
        distance += length


def _list_steps(branch: GraphBranch, elements: Sequence[CircuitElement], *, has_gas: bool) -> list[_Step]:
    """Return the steps of one branch in the direction of flow: several for a pipe, and one for any other element."""
    steps = []
    for index in branch.edges:
        element = elements[index]
        if element.pipe is None:
            steps.append(_Step(index, element))
        else:
            pipe = element.pipe if branch.twin_of < 0 else element.pipe.reversed()
            steps += _divide_pipe(index, element, pipe, has_gas=has_gas)
    return steps


def _align_in_stages(steps_by_branch: list[list[_Step]], min_count: int) -> tuple[list[int], list[list[_Step]]]:
    """Arrange the branches' steps in at least `min_count` stages, in each of which all steps follow one rule.

    Stages are filled from the outlets upstream, each under the rule that the branch with the most steps left needs
    next. A plain step fits any stage, and a branch whose next step does not fit idles. The lists are emptied.

    Returns:
        The rule of each stage, and the steps by stage and branch, in the direction of flow.
    """
    plain_rule = StepKind.PLAIN.rule
    idle = _Step(-1, CircuitElement())
    rules: list[int] = []
    stages = []
    while len(rules) < max(min_count, 1) or any(steps_by_branch):
        longest = max(steps_by_branch, key=len, default=[])
        rule = longest[-1].element.kind.rule if longest else plain_rule
        stage = []
        for steps in steps_by_branch:
            fits = bool(steps) and steps[-1].element.kind.rule in (rule, plain_rule)
            stage.append(steps.pop() if fits else idle)
        rules.append(rule)
        stages.append(stage)
    return rules[::-1], stages[::-1]


def _estimate_typical_rate(branch: GraphBranch, elements: Sequence[CircuitElement]) -> float:
    """Return a high rate for a branch in m3/day: the lowest of the typical rates of its pipes, pumps and tables."""
    rates = [_MAX_TYPICAL_RATE]
    for index in branch.edges:
        element = elements[index]
        rates.append(element.typical_rate)
        if element.pipe is not None:
            area = math.pi * element.pipe.diameter**2 / 4
            rates.append(area * _HIGH_LIQUID_VELOCITY * SECONDS_PER_DAY)
    return min(rates)


def _build_branches(
    graph: NetworkGraph, elements: Sequence[CircuitElement], terminals: Mapping[str, Terminal]
) -> Branches:
    """Return the arrays that describe the graph's branches, with no rate limit and no rate control."""
    branches = graph.branches
    junction_index = {node: index for index, node in enumerate(graph.junctions)}
    twin = np.array([branch.twin_of for branch in branches])
    twin[twin[twin >= 0]] = np.flatnonzero(twin >= 0)
    inlet = np.array([junction_index[branch.inlet] if branch.from_junction else -1 for branch in branches])
    outlet = np.array([junction_index[branch.outlet] if branch.to_junction else -1 for branch in branches])
    unused = Terminal(0.0)
    starts = [unused if branch.from_junction else terminals[branch.inlet] for branch in branches]
    ends = [unused if branch.to_junction else terminals[branch.outlet] for branch in branches]

    def to_mask(indices: set[int]) -> NDArray:
        return np.isin(np.arange(len(branches)), list(indices))

    return Branches(
        inlet=inlet,
        outlet=outlet,
        twin=twin,
        live=to_mask(graph.live),
        onward=to_mask(graph.onward),
        looped=to_mask(graph.looped),
        group=label_connected_branches(inlet, outlet),
        typical_rate=np.array([_estimate_typical_rate(branch, elements) for branch in branches]),
        start=stack_terminals(starts),
        end=stack_terminals(ends),
        max_rate=np.full(len(branches), np.inf),
        rate_controlled=np.zeros(len(branches), bool),
    )


def _locate_elements(
    graph: NetworkGraph, ends: Sequence[tuple[str, str]], elements: Sequence[CircuitElement], step_elements: NDArray
) -> ElementLocations:
    """Find where each element and node lies in the circuit. `step_elements` has the element of each step, or -1."""
    spans = np.zeros((2, 3, len(ends)), int)
    for branch_index, branch in enumerate(graph.branches):
        # A forward branch fills both directions. Its twin comes later, and overwrites the reverse one.
        directions = slice(1 if branch.twin_of >= 0 else 0, None)
        for index in branch.edges:
            stages = np.flatnonzero(step_elements[:, branch_index] == index)
            first = 0 if index == branch.edges[0] else stages[0]
            last = len(step_elements) if index == branch.edges[-1] else stages[-1] + 1
            spans[directions, :, index] = [branch_index, first, last]
    kinds = np.array([element.kind for element in elements])
    node_index = {node: index for index, node in enumerate(graph.nodes)}
    end_index = {pair[side]: side * len(ends) + index for side in (0, 1) for index, pair in enumerate(ends)}
    return ElementLocations(
        spans=spans,
        step_pipes=np.where(kinds[step_elements] == StepKind.PIPE, step_elements, -1),
        nodes=np.array([end_index[node] for node in graph.nodes]),
        outlet_nodes=np.array([node_index[branch.outlet] for branch in graph.branches]),
        has_no_setting=kinds == StepKind.PLAIN,
    )


def build_stages(
    branches: Sequence[GraphBranch], elements: Sequence[CircuitElement], *, has_gas: bool, min_count: int = 0
) -> tuple[NDArray, Steps, NDArray]:
    """Divide branches into steps, and arrange the steps in stages that all branches take together.

    Args:
        branches: The branches, whose edges are indices into `elements`.
        elements: The physics of every edge.
        has_gas: Whether the fluid has gas, which needs shorter steps along pipes.
        min_count: The least number of stages. Idle stages make up the number.

    Returns:
        The `StepKind.rule` of each stage; the steps; and by stage and branch the element of each step, or -1.
    """
    rules, stages = _align_in_stages([_list_steps(branch, elements, has_gas=has_gas) for branch in branches], min_count)

    def tabulate(read: Callable[[_Step], Any], dtype: type | None = None) -> Any:
        return np.array([[read(step) for step in stage] for stage in stages], dtype)

    rise = tabulate(lambda step: step.rise_per_metre, float)
    steps = Steps(
        kind=tabulate(lambda step: step.element.kind),
        item=tabulate(lambda step: step.element.item),
        unit_pipe=Pipes(
            length=np.ones_like(rise),
            diameter=tabulate(lambda step: step.diameter, float),
            rise=rise,
            roughness=tabulate(lambda step: step.roughness, float),
        ),
        length=tabulate(lambda step: step.length),
        conductance=tabulate(lambda step: step.conductance),
        ambient_temperature=tabulate(lambda step: step.ambient_temperature),
        drop=tabulate(lambda step: step.element.drop),
        free=tabulate(lambda step: step.element.free),
        lift_gas_item=tabulate(lambda step: step.element.lift_gas_item),
        table_lift=tabulate(lambda step: step.element.table_lift),
    )
    return np.array(rules), steps, tabulate(lambda step: step.element_index)


def assemble_circuit(
    graph: NetworkGraph,
    ends: Sequence[tuple[str, str]],
    elements: Sequence[CircuitElement],
    terminals: Mapping[str, Terminal],
    fluid: FluidModel,
    equipment: Equipment,
) -> tuple[Circuit, ElementLocations]:
    """Assemble the arrays that the steady-state solver takes.

    Args:
        graph: The branches and junctions, from `build_graph`.
        ends: The inlet node and the outlet node of each element.
        elements: The physics of each element.
        terminals: The boundary condition at each producer, injector, separator and source, by name.
        fluid: The fluid model.
        equipment: The settings, pumps, chokes and tables that the elements refer to.

    Returns:
        The circuit, in which no branch is yet rate-controlled, and the locations of the elements and nodes in it.
    """
    rules, steps, step_elements = build_stages(graph.branches, elements, has_gas=not isinstance(fluid, DeadLiquids))
    # A network without junctions gets one that is not used, so that no array is empty.
    has_way_out = np.array([node in graph.junctions_with_way_out for node in graph.junctions] or [False])
    branches = _build_branches(graph, elements, terminals)
    (elimination,) = plan_eliminations([BranchEnds(branches.inlet, branches.outlet, len(has_way_out))])
    circuit = Circuit(
        branches=branches,
        has_way_out=has_way_out,
        stages=rules,
        steps=steps,
        fluid=fluid,
        settings=equipment.settings,
        pumps=equipment.pumps if StepKind.PUMP in steps.kind else None,
        chokes=equipment.chokes if StepKind.CHOKE in steps.kind else None,
        tables=equipment.tables if StepKind.TABLE in steps.kind else None,
        subnetworks=pack_subnetworks(branches, len(has_way_out)),
        elimination=elimination,
    )
    return circuit, _locate_elements(graph, ends, elements, step_elements)
