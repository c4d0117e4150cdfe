"""The shape of a network: its runs of elements in series, the junctions between them, and which way they may flow."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple


class TopologyError(ValueError):
    """The elements do not form a network that can be solved."""


class Edge(NamedTuple):
    """An element between two nodes. `label` names it in messages."""

    label: str
    inlet: str
    outlet: str
    free: bool = False
    """Whether its setting is left to follow from its well's rate."""
    two_way: bool = False
    open: bool = True


class Ends(NamedTuple):
    """The nodes at which streams enter and leave."""

    producers: Sequence[str]
    separators: Sequence[str]
    injectors: Sequence[str] = ()
    sources: Sequence[str] = ()


class Run(NamedTuple):
    """Edges in series, in the order of flow. An end that is not at a junction is at the terminal of that node."""

    edges: tuple[int, ...]
    inlet: str
    outlet: str
    from_junction: bool
    to_junction: bool
    open: bool
    twin_of: int = -1
    """The run that this is the reverse of."""


class Shape(NamedTuple):
    """The sets hold places in `runs`."""

    nodes: tuple[str, ...]
    runs: list[Run]
    junctions: list[str]
    drained: Collection[str]
    live: set[int]
    onward: set[int]
    looped: set[int]
    loose_ends: list[str]
    """A sentence on each."""
    well_runs: dict[str, int]
    """The run that has each well's reservoir at one end."""

    def reached(self, start: int, *, downstream: bool) -> set[int]:
        """The runs that a stream in one may go on to, or have come from."""
        found, ahead = {start}, [start]
        while ahead:
            run = self.runs[ahead.pop()]
            for index, other in enumerate(self.runs):
                before, after = (run, other) if downstream else (other, run)
                if before.to_junction and after.from_junction and before.outlet == after.inlet and index not in found:
                    found.add(index)
                    ahead.append(index)
        return found


def _loose_ends(edges: Sequence[Edge], ends: Ends) -> list[str]:
    inlets, outlets = {edge.inlet for edge in edges}, {edge.outlet for edge in edges}
    starts, stops, found = {*ends.producers, *ends.sources}, {*ends.separators, *ends.injectors}, []
    for edge in edges:
        if edge.inlet in stops or edge.outlet in starts:
            place = f'starts at "{edge.inlet}"' if edge.inlet in stops else f'ends at "{edge.outlet}"'
            raise TopologyError(f"{edge.label} {place}, against the stream there; turn it the way of the flow")
        if edge.inlet not in outlets and edge.inlet not in starts:
            found.append(
                f'{edge.label} starts at "{edge.inlet}", a loose end; '
                "start it at a producer or a source, or at a node that another element leads to"
            )
        if edge.outlet not in inlets and edge.outlet not in stops:
            found.append(
                f'{edge.label} ends at "{edge.outlet}", a loose end; '
                "lead it to a separator or an injector, or to a node that another element starts from"
            )
    for kind, names in zip(("well", "separator", "injector", "source"), ends, strict=True):
        if unused := [name for name in names if name not in inlets and name not in outlets]:
            hint = f" ({found[0]})" if found else ""
            raise TopologyError(f'{kind} "{unused[0]}" is a loose end; join an element to it, or remove it{hint}')
    return found


def _runs(edges: Sequence[Edge], ends: Ends, shut: Collection[str]) -> tuple[list[Run], list[str]]:
    leaving = defaultdict(list)
    for index, edge in enumerate(edges):
        leaving[edge.inlet].append(index)
    # A well's way from or to its reservoir counts as an edge.
    ins = Counter([*(edge.outlet for edge in edges), *ends.producers])
    outs = Counter([*(edge.inlet for edge in edges), *ends.injectors])
    vessels = {*ends.separators, *ends.sources}
    junctions = {node: None for node in (*ins, *outs) if node not in vessels and (ins[node], outs[node]) != (1, 1)}

    def follow(inlet: str, from_junction: bool, chain: list[int]) -> Run:
        node = edges[chain[-1]].outlet if chain else inlet
        while node not in junctions and leaving[node]:
            chain.append(leaving[node][0])
            node = edges[chain[-1]].outlet
        closed = (inlet in shut and not from_junction) or (node in shut and node not in junctions)
        opened = not closed and all(edges[index].open for index in chain)
        return Run(tuple(chain), inlet, node, from_junction, node in junctions, opened)

    runs = [follow(well, False, []) for well in ends.producers]
    runs += [
        follow(node, node in junctions, [index]) for node in (*ends.sources, *junctions) for index in leaving[node]
    ]
    runs += [Run((), well, well, True, False, well not in shut) for well in ends.injectors if well in junctions]
    return runs, list(junctions)


def _looped(runs: Sequence[Run]) -> set[int]:
    """What is left of the open runs from junctions when all that hang by one end are peeled off."""
    left = {index for index, run in enumerate(runs) if run.open and run.from_junction}
    while True:
        touching = Counter(node for index in left for node in (runs[index].inlet, runs[index].outlet))
        tips = {
            i for i in left if touching[runs[i].inlet] == 1 or (runs[i].to_junction and touching[runs[i].outlet] == 1)
        }
        if not tips:
            return left
        left -= tips


def _drainage(runs: Sequence[Run]) -> tuple[dict[str, int], set[int]]:
    """The junctions that have a way out, each later than those that it leads to; and the runs that lead so."""
    order: dict[str, int] = {}
    waiting = defaultdict(list)
    for index, run in enumerate(runs):
        if run.open and run.from_junction:
            waiting[run.inlet].append(index)
    onward: set[int] = set()

    def ready(indices: Iterable[int], *, twins: bool) -> list[int]:
        return [
            i
            for i in indices
            if (runs[i].twin_of >= 0) == twins and (not runs[i].to_junction or runs[i].outlet in order)
        ]

    while True:
        ways = {node: found for node, own in waiting.items() if (found := ready(own, twins=False))}
        whole = {
            node: found for node, found in ways.items() if len(found) == sum(runs[i].twin_of < 0 for i in waiting[node])
        }
        # In a cycle, or beside a branch that leads nowhere, no junction has all of its ways in order.
        ways = whole or dict(list(ways.items())[:1])
        ways = ways or {node: found for node, own in waiting.items() if (found := ready(own, twins=True))}
        if not ways:
            return order, onward
        for node, found in ways.items():
            order[node] = len(order)
            onward.update(found)
            del waiting[node]


def _check_free(edges: Sequence[Edge], runs: Sequence[Run], ends: Ends) -> None:
    for run in runs:
        wells = [run.inlet] * (not run.from_junction and run.inlet in ends.producers)
        wells += [run.outlet] * (not run.to_junction and run.outlet in ends.injectors)
        free = [edges[index].label for index in run.edges if edges[index].free]
        if len(wells) > 1:
            raise TopologyError(f'well "{wells[0]}" leads straight to injector "{wells[1]}"; lead it to a separator')
        if free and not wells:
            raise TopologyError(
                f"{free[0]} serves several wells, or lies beyond a split, so no well's rate can set it; "
                "give it a frequency or an opening, or give each well its own"
            )
        if len(free) > 1:
            raise TopologyError(
                f'the route of well "{wells[0]}" has {len(free)} pumps or chokes without a setting, and its rate '
                "can set only one; give the others a frequency, an opening or a fixed pressure_drop"
            )


def trace(edges: Sequence[Edge], ends: Ends, shut: Collection[str] = ()) -> Shape:
    """`shut` names the wells that are."""
    loose = _loose_ends(edges, ends)
    runs, junctions = _runs(edges, ends, shut)
    trapped = set(range(len(edges))).difference(*(run.edges for run in runs))
    if not loose and not trapped:
        drained, _ = _drainage([run._replace(open=True) for run in runs])
        trapped = {index for run in runs if run.from_junction and run.inlet not in drained for index in run.edges}
    if trapped:
        cycle = ", ".join(edges[index].label for index in sorted(trapped))
        raise TopologyError(f"there is a cycle through {cycle} with no way out; every route must end at a separator")
    _check_free(edges, runs, ends)
    looped = _looped(runs)
    for index in sorted(looped):
        run = runs[index]
        if run.to_junction and run.inlet != run.outlet and all(edges[each].two_way for each in run.edges):
            looped.add(len(runs))
            runs.append(Run(run.edges[::-1], run.outlet, run.inlet, True, True, True, index))
    drained, onward = _drainage(runs)
    live = {index for index, run in enumerate(runs) if run.open and (not run.to_junction or run.outlet in drained)}
    nodes = [*(name for names in ends for name in names), *(e.outlet for e in edges), *(e.inlet for e in edges)]
    wells = {run.outlet: i for i, run in enumerate(runs) if not run.to_junction and run.outlet in ends.injectors}
    wells |= {well: index for index, well in enumerate(ends.producers)}
    return Shape(tuple(dict.fromkeys(nodes)), runs, junctions, drained, live, onward, looped, loose, wells)
