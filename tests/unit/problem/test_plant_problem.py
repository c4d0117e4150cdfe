"""The mass balances and costs of separation plants, against hand calculation."""

import numpy as np

from resopt.problem import (
    MachineBank,
    PlantLoading,
    SeparationPlants,
    SwingPipeline,
    compute_inlet_rates,
    compute_operating_costs,
    merge_loadings,
    split_into_connected_plants,
)

WELL_RATES = np.array([[60.0, 30, 10], [5, 5, 0], [10, 30, 10]])
PLANTS = SeparationPlants(
    names=["A", "B", "C"],
    states=np.array(["free"] * 3),
    ranges=np.zeros((3, 3, 2)),
    fixed_cost=np.array([100.0, 200, 300]),
    chemical_cost=np.full(3, 0.5),
    power_cost=2.0,
    banks=[MachineBank(2, "export", "pumps", 3, 1.0, 90.0, np.array([10, 1, 0.0]), np.ones(4), False)],
    pipelines=[SwingPipeline(0, 2, 0.0, 100.0, True)],
)


def test_a_transfer_has_the_composition_of_the_plant_that_sends_it():
    forward = compute_inlet_rates(WELL_RATES, PLANTS.pipelines, np.array([50.0]))
    np.testing.assert_allclose(forward, [[30, 15, 5], [5, 5, 0], [40, 45, 15]])
    backward = compute_inlet_rates(WELL_RATES, PLANTS.pipelines, np.array([-25.0]))
    np.testing.assert_allclose(backward, [[65, 45, 15], [5, 5, 0], [5, 15, 5]])


def test_a_plant_that_sends_all_its_crude_on_costs_nothing():
    loading = PlantLoading(np.array([False, True, True]), np.array([100.0]), np.array([2]), np.array([65.0]))
    electricity, chemicals, fixed = compute_operating_costs(PLANTS, WELL_RATES, 30, loading)
    np.testing.assert_allclose(electricity, [0, 0, 30 * 2.0 * 2 * (10 + 65)])
    np.testing.assert_allclose(chemicals, [0, 30 * 0.5 * 10, 30 * 0.5 * 130])
    np.testing.assert_allclose(fixed, [0, 200, 300])


def test_connected_plants_are_split_smallest_first_and_merge_in_the_original_order():
    alone, joined = groups = split_into_connected_plants(PLANTS)
    assert alone.plants.names == ["B"]
    assert joined.plants.names == ["A", "C"]
    assert joined.plants.banks[0].plant == 1
    nothing = np.zeros(0)
    loadings = [
        PlantLoading(np.array([True]), nothing, nothing, nothing),
        PlantLoading(np.array([False, True]), np.array([100.0]), np.array([2]), np.array([65.0])),
    ]
    assert merge_loadings(groups, loadings).running.tolist() == [False, True, True]
