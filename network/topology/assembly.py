"""From elements and a shape to the arrays of a circuit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import NDArray

from network.equipment import Chokes, LiftTables, Pipes, Pumps, Terminal, stacked_terminals
from network.fluids import SECONDS_PER_DAY, DeadLiquids, Fluid
from network.topology.circuit import Branches, Circuit, Kind, Settings, Steps
from network.topology.graph import Run, Shape
from network.topology.subnetworks import groups_of, islands_of

_HIGH_SPEED = 1.5
"""m/s of liquid."""
_GRADING = 1.5
"""Steps get shorter towards the outlet, where gas expands fastest."""


class Conduit(NamedTuple):
    """A pipe, in metres, W/m2/K and Celsius."""

    pieces: Sequence[tuple[float, float]]
    """The length and the rise of each straight one."""
    diameter: float
    roughness: float
    heat_transfer: float = 0.0
    ambient: tuple[float, float] = (0.0, 0.0)
    """At the inlet and at the outlet."""

    def reversed(self) -> "Conduit":
        """From its other end."""
        return self._replace(pieces=[(length, -rise) for length, rise in self.pieces[::-1]], ambient=self.ambient[::-1])


class Element(NamedTuple):
    """What an edge does. See `Steps` for the fields."""

    kind: Kind = Kind.PLAIN
    item: int = 0
    conduit: Conduit | None = None
    drop: float = 0.0
    free: bool = False
    lift: int = -1
    table_lift: float = 0.0
    typical: float = math.inf


class Equipment(NamedTuple):
    """What elements refer to by number."""

    settings: Settings
    pumps: Pumps | None = None
    chokes: Chokes | None = None
    tables: LiftTables | None = None


class Places(NamedTuple):
    """Where in a circuit the elements and the nodes are. Side n of a branch is before its stage n."""

    spans: Int[Any, "2 3 elements"]
    """With the element's direction and against it: the branch, and the sides at which flow enters and leaves."""
    pipe_of: Int[Any, "stages branches"]
    """The element of each step along a pipe, else -1."""
    nodes: Int[Any, " nodes"]
    """A place among all elements' inlets and then their outlets."""
    arrives: Int[Any, " branches"]
    """The node at the outlet."""
    unset: Bool[Any, " elements"]
    """Whether its drop is not of its setting's making."""


class _Step(NamedTuple):
    owner: int
    element: Element
    course: tuple[float, float, float] = (1.0, 0.0, 0.0)
    length: float = 0.0
    conductance: float = 0.0
    ambient: float = 0.0


def _along_pipe(owner: int, element: Element, pipe: Conduit, *, gassy: bool) -> Iterator[_Step]:
    done, whole = 0.0, sum(length for length, _ in pipe.pieces)
    for length, rise in pipe.pieces:
        count = abs(rise) / 300 + length / 1500 + 1 / len(pipe.pieces) if gassy else abs(rise) / 1500 + length / 20_000
        marks = done + length * (1 - np.linspace(1, 0, min(math.ceil(count), 30) + 1) ** _GRADING)
        for first, last in pairwise([*marks, marks[-1]]):
            ambient = float(np.interp((first + last) / 2, (0, whole), pipe.ambient))
            course = (pipe.diameter, min(max(rise / length, -1), 1), pipe.roughness)
            conductance = pipe.heat_transfer * math.pi * pipe.diameter * (last - first)
            yield _Step(owner, element, course, last - first, conductance, ambient)
            element = element._replace(lift=-1)
        done += length


def _steps_of(run: Run, elements: Sequence[Element], *, gassy: bool) -> list[_Step]:
    steps = []
    for index in run.edges:
        element = elements[index]
        if (pipe := element.conduit) is None:
            steps.append(_Step(index, element))
        else:
            steps += _along_pipe(index, element, pipe if run.twin_of < 0 else pipe.reversed(), gassy=gassy)
    return steps


def _aligned(branches: list[list[_Step]], count: int) -> tuple[list[int], list[list[_Step]]]:
    """Stages from the outlets up, each under the rule that the branch with the most steps left has next."""
    kinds, stages, idle = list[int](), [], _Step(-1, Element())
    while len(kinds) < max(count, 1) or any(branches):
        kind = max(branches, key=len, default=[])[-1].element.kind.rule if any(branches) else 0
        kinds.append(kind)
        stages.append([own.pop() if own and own[-1].element.kind.rule in (kind, 0) else idle for own in branches])
    return kinds[::-1], stages[::-1]


def _typical(run: Run, elements: Sequence[Element]) -> float:
    own = [elements[index] for index in run.edges]
    areas = [math.pi * element.conduit.diameter**2 / 4 for element in own if element.conduit]
    rates = [element.typical for element in own] + [area * _HIGH_SPEED * SECONDS_PER_DAY for area in areas]
    return min([*rates, 20_000.0])


def _branches(shape: Shape, elements: Sequence[Element], terminals: Mapping[str, Terminal]) -> Branches:
    runs, number = shape.runs, {node: index for index, node in enumerate(shape.junctions)}
    twin = np.array([run.twin_of for run in runs])
    twin[twin[twin >= 0]] = np.flatnonzero(twin >= 0)
    starts = [Terminal(0.0) if run.from_junction else terminals[run.inlet] for run in runs]
    ends = [Terminal(0.0) if run.to_junction else terminals[run.outlet] for run in runs]
    live, onward, looped = (
        np.isin(np.arange(len(runs)), list(own)) for own in (shape.live, shape.onward, shape.looped)
    )
    inlet = np.array([number[run.inlet] if run.from_junction else -1 for run in runs])
    outlet = np.array([number[run.outlet] if run.to_junction else -1 for run in runs])
    return Branches(
        inlet,
        outlet,
        twin,
        live,
        onward,
        looped,
        group=groups_of(inlet, outlet),
        typical=np.array([_typical(run, elements) for run in runs]),
        start=stacked_terminals(starts),
        end=stacked_terminals(ends),
        most=np.full(len(runs), np.inf),
        held=np.zeros(len(runs), bool),
    )


def _places(shape: Shape, ends: Sequence[tuple[str, str]], elements: Sequence[Element], owners: NDArray) -> Places:
    spans, kinds = np.zeros((2, 3, len(ends)), int), np.array([element.kind for element in elements])
    for branch, run in enumerate(shape.runs):
        for index in run.edges:
            stages = np.flatnonzero(owners[:, branch] == index)
            first = 0 if index == run.edges[0] else stages[0]
            last = len(owners) if index == run.edges[-1] else stages[-1] + 1
            spans[int(run.twin_of >= 0) :, :, index] = branch, first, last
    number = {node: index for index, node in enumerate(shape.nodes)}
    place = {pair[side]: side * len(ends) + index for side in (0, 1) for index, pair in enumerate(ends)}
    return Places(
        spans,
        np.where(kinds[owners] == Kind.PIPE, owners, -1),
        np.array([place[node] for node in shape.nodes]),
        np.array([number[run.outlet] for run in shape.runs]),
        kinds == Kind.PLAIN,
    )


def staged(
    runs: Sequence[Run], elements: Sequence[Element], *, gassy: bool, count: int = 0
) -> tuple[NDArray, Steps, NDArray]:
    """The rule of each stage, of which there are at least `count`; the steps; and each step's element, or -1."""
    kinds, stages = _aligned([_steps_of(run, elements, gassy=gassy) for run in runs], count)

    def table(field: str) -> NDArray:
        own = field in _Step._fields
        return np.array([[getattr(step if own else step.element, field) for step in stage] for stage in stages])

    diameter, rise, roughness = np.moveaxis(table("course"), -1, 0)
    fields = {field: table(field) for field in Steps._fields if field != "course"}
    return np.array(kinds), Steps(course=Pipes(np.ones_like(rise), diameter, rise, roughness), **fields), table("owner")


def assemble(
    shape: Shape,
    ends: Sequence[tuple[str, str]],
    elements: Sequence[Element],
    terminals: Mapping[str, Terminal],
    fluid: Fluid,
    equipment: Equipment,
) -> tuple[Circuit, Places]:
    """`ends` has each element's inlet and outlet, and `terminals` each node of the shape's `Ends`. No rate is held."""
    kinds, steps, owners = staged(shape.runs, elements, gassy=not isinstance(fluid, DeadLiquids))
    drained = np.array([node in shape.drained for node in shape.junctions] or [False])
    branches = _branches(shape, elements, terminals)
    circuit = Circuit(
        branches,
        drained,
        kinds,
        steps,
        fluid,
        equipment.settings,
        pumps=equipment.pumps if Kind.PUMP in steps.kind else None,
        chokes=equipment.chokes if Kind.CHOKE in steps.kind else None,
        tables=equipment.tables if Kind.TABLE in steps.kind else None,
        islands=islands_of(branches, len(drained)),
    )
    return circuit, _places(shape, ends, elements, owners)
