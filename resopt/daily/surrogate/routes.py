"""The routes that a network's streams can take.

A route leads from a well or a junction to the next place where streams can meet or split, or to a separator. Where a
stream only chooses one of several branches, each branch makes a route of its own. A run, as in the network package, is
a series of elements between two nodes at which the network branches or ends.
"""

import graphlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from resopt.study import NetworkStudyData


class Route(NamedTuple):
    """Elements in series, from a well or a junction to the next junction or to a separator."""

    origin: str
    """The name of the node at which the route starts."""
    end: str
    """The name of the node at which the route ends."""
    elements: tuple[int, ...]
    """The indices of the route's elements, in the order of flow."""
    well: int | None
    """The index of the producer at which the route starts, or None if it starts at a junction."""
    first_run: int
    """The index of the route's first run. Routes with the same first run exclude each other."""
    valves: tuple[int, ...]
    """The elements among the route's that are valves which the study may open and close."""
    is_open_today: bool
    """Whether all of those valves are open in the present settings."""


class RouteJunction(NamedTuple):
    """A node at which routes meet or split. Routes are given by their indices in `RouteGraph.routes`."""

    inflows: list[int]
    """The routes that end at the junction."""
    exits: list[list[int]]
    """For each run that leaves the junction, the routes that start with that run."""
    splits: bool
    """Whether a stream may leave by several exits at once."""

    @property
    def outflows(self) -> list[int]:
        """The routes that start at the junction, by all exits."""
        return [route for routes in self.exits for route in routes]


class RouteGraph(NamedTuple):
    """All routes of a network, and the junctions between them."""

    routes: list[Route]
    """The routes of wells come first."""
    junctions: dict[str, RouteJunction]
    """The junctions by node name, in topological order: each comes after all that lead to it."""


def _group_runs_by_junction(
    study: NetworkStudyData, indices: list[int]
) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Return two maps from a junction's name: to the given runs that leave it, and to those that enter it."""
    runs = study.layout.graph.branches
    leaving: dict[str, list[int]] = defaultdict(list)
    entering: dict[str, list[int]] = defaultdict(list)
    for index in indices:
        if runs[index].from_junction:
            leaving[runs[index].inlet].append(index)
        if runs[index].to_junction:
            entering[runs[index].outlet].append(index)
    return leaving, entering


def _find_openable_runs(study: NetworkStudyData) -> list[int]:
    """Return the runs, in their stated direction, in which every element is open or may be opened by a control."""
    edges = study.layout.parts.edges
    controlled = study.daily_controls.switchable_valves | {
        element for _, element in study.daily_controls.setting_ranges
    }
    return [
        index
        for index, run in enumerate(study.layout.graph.branches)
        if run.twin_of < 0 and all(edges[element].open or element in controlled for element in run.edges)
    ]


def _connect_runs(study: NetworkStudyData, indices: list[int]) -> sparse.csr_matrix:
    """Return the adjacency matrix of all runs, with an entry where one of the given runs leads into another."""
    count = len(study.layout.graph.branches)
    leaving, entering = _group_runs_by_junction(study, indices)
    adjacency = sparse.lil_matrix((count, count))
    for node, upstream in entering.items():
        for run in upstream:
            adjacency[run, leaving[node]] = 1
    return adjacency.tocsr()


def _find_reachable(adjacency: sparse.spmatrix, starts: list[int]) -> set[int]:
    """Return the vertices of a directed graph that can be reached from any of `starts`, including those."""
    if not starts:
        return set()
    distances = dijkstra(adjacency, indices=starts, min_only=True)
    return set(np.flatnonzero(np.isfinite(distances)).tolist())


def _find_usable_runs(study: NetworkStudyData) -> list[int]:
    """Return, in rising order, the openable runs that lie on a path from a producer that may flow to a separator.

    Raises:
        InputError: Produced fluid can meet injected water, or reach an injector.
    """
    runs = study.layout.graph.branches
    ends = study.layout.ends
    openable = _find_openable_runs(study)
    adjacency = _connect_runs(study, openable)
    # A producer's run has the same index as the well.
    producers = [
        well
        for well in range(len(ends.producers))
        if study.wells[well].is_open or well in study.daily_controls.switchable_wells
    ]
    produced = _find_reachable(adjacency, [well for well in producers if well in openable])
    injected = _find_reachable(adjacency, [index for index in openable if runs[index].inlet in ends.sources])
    mixed = [index for index in sorted(produced) if index in injected or runs[index].outlet in ends.injectors]
    if mixed:
        raise study.context.error(
            f'produced fluid meets injection at "{runs[mixed[0]].outlet}", which a daily study does not model; '
            "lead the producers to separators only"
        )
    drained = _find_reachable(adjacency.T, [index for index in openable if runs[index].outlet in ends.separators])
    return sorted(produced & drained)


def _sort_junctions(study: NetworkStudyData, entering: dict[str, list[int]]) -> list[str]:
    """Return the junctions in topological order, given the runs that enter each.

    Raises:
        InputError: The runs form a cycle.
    """
    runs = study.layout.graph.branches
    predecessors = {
        node: [runs[index].inlet for index in indices if runs[index].from_junction]
        for node, indices in entering.items()
    }
    try:
        return list(graphlib.TopologicalSorter(predecessors).static_order())
    except graphlib.CycleError as cycle:
        raise study.context.error(
            f"flow can go round in a circle through {', '.join(cycle.args[1][1:])}, which a daily study does not "
            "model; turn each pipe the way that it flows, or close a valve that has no control"
        ) from None


def _link_routes(routes: list[Route], exits: dict[str, list[int]], splits: set[str]) -> dict[str, RouteJunction]:
    """Return the junctions between routes, given the runs that leave each junction and the junctions that split."""
    by_end = defaultdict(list)
    by_first_run = defaultdict(list)
    for index, route in enumerate(routes):
        by_end[route.end].append(index)
        by_first_run[route.first_run].append(index)
    return {
        node: RouteJunction(inflows=by_end[node], exits=[by_first_run[run] for run in runs], splits=node in splits)
        for node, runs in exits.items()
    }


def _may_split(study: NetworkStudyData, leaving: list[int], *, allows_splitting: bool) -> bool:
    """Return whether a stream may take several of the runs that leave a junction at once."""
    runs = study.layout.graph.branches
    all_have_valves = all(study.daily_controls.switchable_valves.intersection(runs[index].edges) for index in leaving)
    return len(leaving) > 1 and (allows_splitting or not all_have_valves)


def build_route_graph(study: NetworkStudyData, *, allows_splitting: bool) -> RouteGraph:
    """Cut a study's production network into routes.

    Args:
        study: A daily study.
        allows_splitting: Whether a stream may take several open branches at once. Without this, a stream splits only
            where some branch has no controlled valve to stop it.

    Raises:
        InputError: Flow could go round in a circle, or produced fluid could meet injection.
    """
    runs = study.layout.graph.branches
    edges = study.layout.parts.edges
    usable = _find_usable_runs(study)
    leaving, entering = _group_runs_by_junction(study, usable)
    nodes = _sort_junctions(study, entering)
    splits = {node for node in nodes if _may_split(study, leaving[node], allows_splitting=allows_splitting)}
    exits = {node: leaving[node] for node in nodes if len(entering[node]) > 1 or node in splits}

    def follow(index: int) -> Iterator[tuple[tuple[int, ...], str]]:
        """Yield the elements and the end node of every route that goes on from the start of a run."""
        run = runs[index]
        if not run.to_junction or run.outlet in exits:
            yield run.edges, run.outlet
            return
        for successor in leaving[run.outlet]:
            for rest, end in follow(successor):
                yield run.edges + rest, end

    first_runs = [index for index in usable if not runs[index].from_junction]
    for indices in exits.values():
        first_runs += indices
    routes = []
    for first_run in first_runs:
        for elements, end in follow(first_run):
            valves = tuple(element for element in elements if element in study.daily_controls.switchable_valves)
            route = Route(
                origin=runs[first_run].inlet,
                end=end,
                elements=elements,
                well=None if runs[first_run].from_junction else first_run,
                first_run=first_run,
                valves=valves,
                is_open_today=all(edges[valve].open for valve in valves),
            )
            routes.append(route)
    return RouteGraph(routes, _link_routes(routes, exits, splits))
