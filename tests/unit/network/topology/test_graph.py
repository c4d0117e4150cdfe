"""Branches, junctions and loops of small graphs that can be checked by eye."""

import pytest

from network import Edge, NetworkGraph, TerminalNodes, TopologyError, build_graph, find_reachable


def graph_from(text, shut=()) -> NetworkGraph:
    """Build the graph of edges like "A-m". A * marks a free element, = a two-way one, and / a closed one."""
    edges = [Edge(e, e[0], e[2], free=e[1] == "*", two_way=e[1] == "=", open=e[1] != "/") for e in text.split()]
    return build_graph(edges, TerminalNodes([well for well in "AB" if well in text], ["S"]), shut)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("A*m m-x", 'ends at "x", a loose end'),
        ("A*S x-S", 'starts at "x", a loose end'),
        ("A*m m-n n-m B*S", r"cycle through m-n, n-m with no way out"),
        ("A*S x-y y-x", "cycle"),
        ("A-m m*S m-n n-S", "beyond a split"),
        ("A*m m*S", "has 2 pumps"),
        ("A-m B-m m*S", "serves several wells"),
        ("A*S S-m", 'starts at "S", against the stream'),
    ],
)
def test_a_wrong_shape_is_named(edges, message):
    with pytest.raises(TopologyError, match=message):
        raise TopologyError(graph_from(edges).loose_ends)


def test_elements_in_series_form_one_branch():
    graph = graph_from("A-x x-m B-m m-y y-S")
    assert graph.junctions == ["m"]
    assert [branch.edges for branch in graph.branches] == [(0, 1), (2,), (3, 4)]


def test_a_two_way_branch_in_a_loop_gets_a_reversed_twin():
    twin = graph_from("A-m B-n m=x x=n m-S n-S").branches[-1]
    assert (twin.inlet, twin.outlet, twin.edges) == ("n", "m", (3, 2))


def test_a_shut_well_and_a_branch_with_no_open_way_out_are_not_live():
    assert graph_from("A-m B-m m-S", shut={"B"}).live == {0, 2}
    assert graph_from("A-m B-m m/S").live == set()


def test_streams_are_followed_downstream_and_upstream():
    graph = graph_from("A-m B-m m-S")
    assert graph.find_connected(0, downstream=True) == {0, 2}
    assert graph.find_connected(2, downstream=False) == {0, 1, 2}


def test_reachable_vertices_follow_the_direction_of_the_arcs():
    arcs = [("a", "b"), ("b", "c"), ("d", "b")]
    assert find_reachable(arcs, ["a", "alone"]) == {"a", "b", "c", "alone"}
    assert find_reachable(arcs, []) == set()
    assert find_reachable([], []) == set()
