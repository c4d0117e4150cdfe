"""The routes that a network's streams can take.

A route leads from a well or a junction to the next place where streams can meet, or to a separator. Where a stream
only chooses one of several ways, each way makes a route of its own.
"""

import graphlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from resopt.study import NetworkStudyData


class Route(NamedTuple):
    """Elements in series."""

    origin: str
    end: str
    elements: tuple[int, ...]
    well: int | None
    """The producer that it starts at."""
    way: int
    """Routes that leave their origin by the same way exclude each other."""
    valves: tuple[int, ...]
    """Those that may be opened and closed."""
    open_today: bool


class Junction(NamedTuple):
    """Its routes are by their places in `Routing.routes`."""

    inflows: list[int]
    ways: list[list[int]]
    splits: bool
    """Whether a stream may leave by several ways at once."""

    @property
    def outflows(self) -> list[int]:
        """By all ways."""
        return [route for way in self.ways for route in way]


class Routing(NamedTuple):
    """The wells' routes come first, and a junction comes after all that lead to it."""

    routes: list[Route]
    junctions: dict[str, Junction]


def _at_junctions(study: NetworkStudyData, chosen: list[int]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """By junction: those of these runs that leave it, and those that enter."""
    runs = study.layout.shape.runs
    leaving = defaultdict[str, list[int]](list)
    entering = defaultdict[str, list[int]](list)
    for index in chosen:
        leaving[runs[index].inlet] += [index] * runs[index].from_junction
        entering[runs[index].outlet] += [index] * runs[index].to_junction
    return leaving, entering


def _usable_runs(study: NetworkStudyData) -> list[int]:
    """Those that are open or may be opened, on a way from a producer to a separator."""
    layout, choices, runs = study.layout, study.choices, study.layout.shape.runs
    movable = choices.valves | {element for _, element in choices.ranges}
    wells = [i for i in range(len(layout.ends.producers)) if study.wells[i].open or i in choices.wells]
    opened = {i for i, run in enumerate(runs) if run.twin_of < 0}
    opened -= {i for i in opened if not all(layout.parts.edges[e].open or e in movable for e in runs[i].edges)}
    leaving, entering = _at_junctions(study, sorted(opened))

    def reached(ahead: list[int], *, downstream: bool) -> set[int]:
        found = set(ahead)
        for run in (runs[index] for index in ahead):
            after = leaving[run.outlet] * run.to_junction if downstream else entering[run.inlet] * run.from_junction
            ahead += [index for index in after if index not in found]
            found.update(after)
        return found

    fed = reached([index for index in wells if index in opened], downstream=True)
    watered = reached([i for i in opened if runs[i].inlet in layout.ends.sources], downstream=True)
    if mixed := sorted(fed & watered | {i for i in fed if runs[i].outlet in layout.ends.injectors}):
        raise study.place.error(
            f'produced fluid meets injection at "{runs[mixed[0]].outlet}", which a daily study does not model; '
            "lead the producers to separators only"
        )
    return sorted(fed & reached([i for i in opened if runs[i].outlet in layout.ends.separators], downstream=False))


def routing_of(study: NetworkStudyData, *, splitting: bool) -> Routing:
    """Without `splitting`, a stream goes several ways only where no valve can stop it."""
    runs, edges, valves = study.layout.shape.runs, study.layout.parts.edges, study.choices.valves
    leaving, entering = _at_junctions(study, usable := _usable_runs(study))
    before = {node: [runs[i].inlet for i in own if runs[i].from_junction] for node, own in entering.items() if own}
    try:
        order = list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError as cycle:
        raise study.place.error(
            f"flow can go round in a circle through {', '.join(cycle.args[1][1:])}, which a daily study does not "
            "model; turn each pipe the way that it flows, or close a valve that has no control"
        ) from None

    def splits(node: str) -> bool:
        return len(leaving[node]) > 1 and (splitting or not all(valves & set(runs[i].edges) for i in leaving[node]))

    stops = [node for node in order if len(entering[node]) > 1 or splits(node)]

    def onward(index: int) -> Iterator[tuple[tuple[int, ...], str]]:
        run = runs[index]
        if not run.to_junction or run.outlet in stops:
            yield run.edges, run.outlet
        else:
            yield from ((run.edges + rest, end) for after in leaving[run.outlet] for rest, end in onward(after))

    routes = []
    for way in [i for i in usable if not runs[i].from_junction] + [i for node in stops for i in leaving[node]]:
        for elements, end in onward(way):
            own, well = tuple(e for e in elements if e in valves), None if runs[way].from_junction else way
            routes.append(Route(runs[way].inlet, end, elements, well, way, own, all(edges[e].open for e in own)))
    by_end, by_way = defaultdict(list), defaultdict(list)
    for index, route in enumerate(routes):
        by_end[route.end].append(index)
        by_way[route.way].append(index)
    return Routing(
        routes, {node: Junction(by_end[node], [by_way[i] for i in leaving[node]], splits(node)) for node in stops}
    )
