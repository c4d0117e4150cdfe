"""The order in which a tree's pressures are found."""

from network import Edge, as_tree

NODES = ["A", "S", "x", "y"]


def route(*, free):
    return [Edge("casing", "A", "x"), Edge("pump", "x", "y", free=free), Edge("tubing", "y", "S")]


def test_pressures_are_traversed_from_both_ends_to_the_free_element():
    tree = as_tree(route(free=True), NODES, 1, 1)
    assert tree.stages.tolist() == [[0, 2]]
    assert tree.direction.tolist() == [1, 1, -1]


def test_a_route_without_a_free_element_or_with_a_split_is_no_tree():
    assert as_tree(route(free=False), NODES, 1, 1) is None
    assert as_tree([*route(free=True), Edge("bypass", "y", "S")], NODES, 1, 1) is None
