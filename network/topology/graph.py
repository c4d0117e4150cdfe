"""The graph of a network: its branches of elements in series, their junctions, and the directions of flow."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

_Vertex = TypeVar("_Vertex", bound=Hashable)


class TopologyError(ValueError):
    """The elements do not form a network that can be solved."""


class Edge(NamedTuple):
    """An element of a network as an edge of its graph, from an inlet node to an outlet node."""

    label: str
    """The element's kind and name, for messages."""
    inlet: str
    outlet: str
    free: bool = False
    """Whether the element is a pump or choke with no fixed setting, which follows from its well's rate."""
    two_way: bool = False
    """Whether the element lets flow pass from its outlet to its inlet."""
    open: bool = True


class TerminalNodes(NamedTuple):
    """The names of the nodes at which streams enter the network (producers, sources) and leave it."""

    producers: Sequence[str]
    separators: Sequence[str]
    injectors: Sequence[str] = ()
    sources: Sequence[str] = ()


class GraphBranch(NamedTuple):
    """Edges in series between two nodes, each of which is a junction or a terminal."""

    edges: tuple[int, ...]
    """The indices of the edges in the order of flow. A well whose node is a junction has a branch without edges."""
    inlet: str
    outlet: str
    from_junction: bool
    """Whether the inlet is a junction, and not the producer or source of that name."""
    to_junction: bool
    """Whether the outlet is a junction, and not the separator or injector of that name."""
    open: bool
    """Whether all edges, and any well at an end, are open."""
    twin_of: int = -1
    """The index of the branch that this branch is the reverse of, or -1."""


def find_reachable(arcs: Iterable[tuple[_Vertex, _Vertex]], starts: Iterable[_Vertex]) -> set[_Vertex]:
    """Return `starts` and all vertices that can be reached from them along directed arcs, given as (from, to)."""
    from scipy.sparse import csgraph, csr_array

    # One search from an extra vertex, with an arc to every start, covers all starts.
    root = object()
    all_arcs: list[tuple] = [*((root, start) for start in starts), *arcs]
    vertices = list(dict.fromkeys([root, *(vertex for arc in all_arcs for vertex in arc)]))
    number = {vertex: index for index, vertex in enumerate(vertices)}
    tails, heads = np.array([(number[tail], number[head]) for tail, head in all_arcs], np.int32).reshape(-1, 2).T
    adjacency = csr_array((np.ones(len(all_arcs)), (tails, heads)), shape=(len(vertices), len(vertices)))
    order = csgraph.breadth_first_order(adjacency, number[root], return_predecessors=False)
    return {vertices[index] for index in order[1:]}


class NetworkGraph(NamedTuple):
    """The graph of a network as branches and junctions. Sets of integers hold indices of branches."""

    nodes: tuple[str, ...]
    """The names of all nodes: producers, separators, injectors and sources, and then the inner nodes."""
    branches: list[GraphBranch]
    """The branches, starting with those of the producers, in the producers' order."""
    junctions: list[str]
    """The nodes at which streams join or split, and any loose ends."""
    junctions_with_way_out: Collection[str]
    """The junctions from which open branches lead to a separator or an injector."""
    live: set[int]
    """The open branches that have a way out."""
    onward: set[int]
    """A set of branches without cycles, of which at least one leaves every junction that has a way out."""
    looped: set[int]
    """The branches that are part of a loop."""
    loose_ends: list[str]
    """A message for each end of an element that connects to nothing."""
    well_branches: dict[str, int]
    """By the name of a well, the branch that has the well's reservoir at one end."""

    def find_connected(self, start: int, *, downstream: bool) -> set[int]:
        """Return the branch `start` and all branches downstream of it, or else upstream, whether open or closed."""
        arcs: list[tuple[int | str, int | str]] = []
        for index, branch in enumerate(self.branches):
            if branch.from_junction:
                arcs.append((branch.inlet, index))
            if branch.to_junction:
                arcs.append((index, branch.outlet))
        if not downstream:
            arcs = [(head, tail) for tail, head in arcs]
        return {vertex for vertex in find_reachable(arcs, [int(start)]) if isinstance(vertex, int)}


def _find_loose_ends(edges: Sequence[Edge], ends: TerminalNodes) -> list[str]:
    """Return a message for each end of an edge that connects to nothing.

    Raises:
        TopologyError: An edge points against the flow at a terminal, or a terminal has no edge.
    """
    inlets = {edge.inlet for edge in edges}
    outlets = {edge.outlet for edge in edges}
    entries = {*ends.producers, *ends.sources}
    exits = {*ends.separators, *ends.injectors}
    messages = []
    for edge in edges:
        if edge.inlet in exits or edge.outlet in entries:
            fault = f'starts at "{edge.inlet}"' if edge.inlet in exits else f'ends at "{edge.outlet}"'
            raise TopologyError(f"{edge.label} {fault}, against the stream there; swap its inlet and its outlet")
        if edge.inlet not in outlets and edge.inlet not in entries:
            messages.append(
                f'{edge.label} starts at "{edge.inlet}", a loose end; '
                "start it at a producer or a source, or at a node that another element leads to"
            )
        if edge.outlet not in inlets and edge.outlet not in exits:
            messages.append(
                f'{edge.label} ends at "{edge.outlet}", a loose end; '
                "lead it to a separator or an injector, or to a node that another element starts from"
            )
    _check_terminals_connected(ends, inlets | outlets, hint=f" ({messages[0]})" if messages else "")
    return messages


def _check_terminals_connected(ends: TerminalNodes, connected: Collection[str], hint: str) -> None:
    """Raise `TopologyError`, with `hint` appended, for the first terminal that is not among the `connected` nodes."""
    by_noun = {"well": ends.producers, "separator": ends.separators, "injector": ends.injectors, "source": ends.sources}
    for noun, names in by_noun.items():
        for name in names:
            if name not in connected:
                raise TopologyError(f'{noun} "{name}" is a loose end; join an element to it, or remove it{hint}')


def _find_junctions(edges: Sequence[Edge], ends: TerminalNodes) -> list[str]:
    """Return the nodes, other than vessels, that do not have exactly one way in and one way out."""
    # A well's way from or to its reservoir counts as an edge.
    ways_in = Counter([*(edge.outlet for edge in edges), *ends.producers])
    ways_out = Counter([*(edge.inlet for edge in edges), *ends.injectors])
    vessels = {*ends.separators, *ends.sources}
    nodes = dict.fromkeys((*ways_in, *ways_out))
    return [node for node in nodes if node not in vessels and (ways_in[node], ways_out[node]) != (1, 1)]


def _find_branches(
    edges: Sequence[Edge], ends: TerminalNodes, junctions: list[str], shut: Collection[str]
) -> list[GraphBranch]:
    """Join edges in series into branches: first the producers', then those that leave sources and junctions."""
    junction_set = set(junctions)
    leaving = defaultdict(list)
    for index, edge in enumerate(edges):
        leaving[edge.inlet].append(index)

    def follow(inlet: str, from_junction: bool, chain: list[int]) -> GraphBranch:
        """Extend a chain of edges up to the next junction or terminal."""
        node = edges[chain[-1]].outlet if chain else inlet
        while node not in junction_set and leaving[node]:
            chain.append(leaving[node][0])
            node = edges[chain[-1]].outlet
        has_shut_well = (inlet in shut and not from_junction) or (node in shut and node not in junction_set)
        is_open = not has_shut_well and all(edges[index].open for index in chain)
        return GraphBranch(tuple(chain), inlet, node, from_junction, node in junction_set, is_open)

    branches = [follow(well, False, []) for well in ends.producers]
    for node in (*ends.sources, *junctions):
        branches += [follow(node, node in junction_set, [index]) for index in leaving[node]]
    for well in ends.injectors:
        if well in junction_set:
            branches.append(GraphBranch((), well, well, from_junction=True, to_junction=False, open=well not in shut))
    return branches


def _find_looped_branches(branches: Sequence[GraphBranch]) -> set[int]:
    """Return the open branches from junctions that remain when those that hang by one end are removed repeatedly."""
    remaining = {index for index, branch in enumerate(branches) if branch.open and branch.from_junction}
    while True:
        degree = Counter(node for index in remaining for node in (branches[index].inlet, branches[index].outlet))
        hanging = {
            index
            for index in remaining
            if degree[branches[index].inlet] == 1
            or (branches[index].to_junction and degree[branches[index].outlet] == 1)
        }
        if not hanging:
            return remaining
        remaining -= hanging


def _choose_next_exits(
    branches: Sequence[GraphBranch], waiting: dict[str, list[int]], has_way_out: Collection[str]
) -> dict[str, list[int]]:
    """Choose the next junctions that have a way out, with the branches by which each gets out.

    `waiting` has the open branches that leave each junction that is not yet in `has_way_out`. Junctions all of whose
    forward branches lead out come first. Reversed branches are used only where no forward branch leads out.
    """

    def find_exits(*, reverse: bool) -> dict[str, list[int]]:
        exits = defaultdict(list)
        for node, leaving in waiting.items():
            for index in leaving:
                branch = branches[index]
                if (branch.twin_of >= 0) == reverse and (not branch.to_junction or branch.outlet in has_way_out):
                    exits[node].append(index)
        return exits

    forward = find_exits(reverse=False)
    if not forward:
        return find_exits(reverse=True)
    complete = {
        node: exits
        for node, exits in forward.items()
        if len(exits) == sum(branches[index].twin_of < 0 for index in waiting[node])
    }
    # In a cycle, or beside a branch that leads nowhere, no junction is complete, and the first one is taken.
    return complete or dict([next(iter(forward.items()))])


def _find_ways_out(branches: Sequence[GraphBranch]) -> tuple[set[str], set[int]]:
    """Return the junctions that have a way to a separator or an injector, and acyclic branches that lead there."""
    waiting = defaultdict(list)
    for index, branch in enumerate(branches):
        if branch.open and branch.from_junction:
            waiting[branch.inlet].append(index)
    has_way_out: set[str] = set()
    onward: set[int] = set()
    while exits_by_node := _choose_next_exits(branches, waiting, has_way_out):
        for node, exits in exits_by_node.items():
            has_way_out.add(node)
            onward.update(exits)
            del waiting[node]
    return has_way_out, onward


def _check_no_closed_cycle(edges: Sequence[Edge], branches: Sequence[GraphBranch], *, has_loose_ends: bool) -> None:
    """Raise `TopologyError` if some edges form a cycle that a stream could not leave even with everything open."""
    trapped = set(range(len(edges))).difference(*(branch.edges for branch in branches))
    if not has_loose_ends and not trapped:
        has_way_out, _ = _find_ways_out([branch._replace(open=True) for branch in branches])
        for branch in branches:
            if branch.from_junction and branch.inlet not in has_way_out:
                trapped.update(branch.edges)
    if trapped:
        cycle = ", ".join(edges[index].label for index in sorted(trapped))
        raise TopologyError(f"there is a cycle through {cycle} with no way out; every route must end at a separator")


def _check_free_elements(edges: Sequence[Edge], branches: Sequence[GraphBranch], ends: TerminalNodes) -> None:
    """Raise `TopologyError` unless each pump or choke without a setting is the only such element of one well's branch.

    A branch with a well at both ends is refused too.
    """
    for branch in branches:
        wells = []
        if not branch.from_junction and branch.inlet in ends.producers:
            wells.append(branch.inlet)
        if not branch.to_junction and branch.outlet in ends.injectors:
            wells.append(branch.outlet)
        free = [edges[index].label for index in branch.edges if edges[index].free]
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


def _make_twins(edges: Sequence[Edge], branches: Sequence[GraphBranch], looped: set[int]) -> list[GraphBranch]:
    """Return the reverse of each branch in a loop that joins two junctions and lets flow pass either way."""
    twins = []
    for index in sorted(looped):
        branch = branches[index]
        if branch.to_junction and branch.inlet != branch.outlet and all(edges[edge].two_way for edge in branch.edges):
            twins.append(
                branch._replace(edges=branch.edges[::-1], inlet=branch.outlet, outlet=branch.inlet, twin_of=index)
            )
    return twins


def _find_well_branches(branches: Sequence[GraphBranch], ends: TerminalNodes) -> dict[str, int]:
    """Return, by the name of each injector and producer, the index of the branch that ends or starts at it."""
    of_injectors = {
        branch.outlet: index
        for index, branch in enumerate(branches)
        if not branch.to_junction and branch.outlet in ends.injectors
    }
    return of_injectors | {well: index for index, well in enumerate(ends.producers)}


def build_graph(edges: Sequence[Edge], ends: TerminalNodes, shut: Collection[str] = ()) -> NetworkGraph:
    """Check how a network's elements are connected, and divide them into branches and junctions.

    Args:
        edges: The elements.
        ends: The nodes of the wells and the vessels.
        shut: The names of the wells that are shut.

    Returns:
        The graph. An element's loose end is no error, and is listed in `loose_ends`.

    Raises:
        TopologyError: The network cannot be solved, for example because of a cycle with no way out.
    """
    loose_ends = _find_loose_ends(edges, ends)
    junctions = _find_junctions(edges, ends)
    branches = _find_branches(edges, ends, junctions, shut)
    _check_no_closed_cycle(edges, branches, has_loose_ends=bool(loose_ends))
    _check_free_elements(edges, branches, ends)

    looped = _find_looped_branches(branches)
    twins = _make_twins(edges, branches, looped)
    looped.update(range(len(branches), len(branches) + len(twins)))
    branches += twins

    has_way_out, onward = _find_ways_out(branches)
    live = {
        index
        for index, branch in enumerate(branches)
        if branch.open and (not branch.to_junction or branch.outlet in has_way_out)
    }
    terminals = [*ends.producers, *ends.separators, *ends.injectors, *ends.sources]
    nodes = [*terminals, *(edge.outlet for edge in edges), *(edge.inlet for edge in edges)]
    return NetworkGraph(
        nodes=tuple(dict.fromkeys(nodes)),
        branches=branches,
        junctions=junctions,
        junctions_with_way_out=has_way_out,
        live=live,
        onward=onward,
        looped=looped,
        loose_ends=loose_ends,
        well_branches=_find_well_branches(branches, ends),
    )
