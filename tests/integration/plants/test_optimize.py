"""The loading of plants, against the paper's tables and against brute force."""

import csv
import itertools
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers.support import ROOT
from typer.testing import CliRunner

import resopt
from resopt.api.wrapper import unwrap
from resopt.cli.main import app
from resopt.core.units import RATE
from resopt.problem import compute_inlet_rates

KBD = RATE.sizes["kbd"]
# Liu, Alhasan and Papageorgiou (2016). Table 4 has 100 from 18 to 17, which its other figures show to be 41.2.
TABLE_4 = {
    (1, 6): 52.4,
    (2, 5): 39,
    (3, 12): 48,
    (7, 6): 16.4,
    (8, 10): 39.3,
    (9, 8): 76.9,
    (9, 10): 100,
    (9, 11): 92.7,
    (10, 3): 5,
}
TABLE_4 |= {
    (11, 10): 100,
    (11, 12): 100,
    (13, 11): 68.5,
    (13, 14): 5.8,
    (15, 14): 81.4,
    (15, 17): 64.8,
    (16, 3): 16.4,
    (18, 17): 41.2,
    (18, 19): 60.4,
}
# Table 5 has GOSP14's row for GOSP12 too. Its totals, and the pumps' rates in table 6, give the one here.
TABLE_5 = [
    [78.6, 71, 152.6, 156, 134, 251.4, 0, 157.3, 0, 316.5, 158.4, 316.1, 158.5, 316.6, 149.3, 0, 316.3, 158, 316.4],
    [45, 54, 38.5, 67, 70, 145, 0, 75, 0, 204.3, 89.4, 137.4, 79.6, 154.1, 23.6, 0, 72.8, 32.9, 46.6],
    [7.4, 6.7, 14.4, 14.8, 12.7, 23.8, 0, 14.9, 0, 30, 15, 30, 15, 30, 14.1, 0, 30, 15, 30],
]  # fmt: skip


def test_the_papers_transfers_give_its_inlet_rates_and_its_machines_loads():
    study = resopt.load_example("gosp19")
    links, banks = (
        unwrap(study).plants.pipelines,
        {(bank.plant + 1, bank.task): bank for bank in unwrap(study).plants.banks},
    )
    transfers = KBD * np.array([TABLE_4.get((link.inlet + 1, link.outlet + 1), 0) for link in links])
    assert len(links) == 20
    assert np.count_nonzero(transfers) == 18
    rates = compute_inlet_rates(unwrap(study).months.rates[0], links, transfers)
    np.testing.assert_allclose(rates.T / KBD, TABLE_5, atol=0.15)
    # Table 6, for GOSP6: the number of machines, and the rate and the power of each.
    rows = {"charging": (2, 162, 364), "oil export": (2, 126, 481), "water injection": (2, 75, 4448)}
    for task, (count, rate, power) in (
        rows | {"low-pressure compression": (1, 2.4, 225), "high-pressure compression": (2, 12, 4897)}
    ).items():
        load = banks[6, task].load @ [*rates[5], 1] / count
        assert (load / KBD, np.polyval(banks[6, task].power_curve[::-1], load)) == pytest.approx(
            (rate, power), rel=0.012
        )


def three_plants(seed, **changes):
    """A chain A - B - C. Pumps take the liquid and the fresh water, and compressors the gas."""
    random = np.random.default_rng(seed)
    tables = {"plants": [], "equipment": [], "rates": []}
    for name in "ABC":
        oil = random.uniform(40, 120)
        tables["rates"].append(
            {
                "month": "May",
                "plant": name,
                "oil_rate": oil,
                "water_rate": oil * random.random(),
                "gas_rate": oil * random.uniform(80, 120),
            }
        )
        tables["plants"].append(
            {
                "name": name,
                "max_oil_rate": 190,
                "fixed_cost": random.uniform(0, 3000),
                "fresh_water": 4,
                "chemical_dose": random.uniform(0, 1e-3),
            }
        )
        for task, count, most in (("pumping", 3, 120), ("compression", 2, 11000)):
            low, high = random.uniform(30, 70), random.uniform(90, 150)
            powers = {
                "power_at_min": low,
                "power_at_middle": (low + high) / 2 + random.uniform(-15, 15),
                "power_at_max": high,
            }
            tables["equipment"].append(
                {"plant": name, "task": task, "count": count, "min_rate": most / 5, "max_rate": most} | powers
            )
    return (
        tables
        | {
            "pipelines": [
                {"inlet": "A", "outlet": "B", "min_rate": 20, "max_rate": 250},
                {"inlet": "C", "outlet": "B", "min_rate": 20, "max_rate": 90, "two_way": seed % 2 == 0},
            ],
            "gas_equivalent": 1000,
            "tasks": [
                {
                    "name": "separation",
                    "inlets": ["crude", "chemical", "fresh water"],
                    "outlet": "liquid",
                    "splits": {"gas": {"gas": 1}},
                },
                {"name": "pumping", "inlets": "liquid", "outlet": "pumped"},
                {"name": "compression", "inlets": "gas", "outlet": "compressed"},
            ],
            "economics": {"electricity_price": 0.1, "chemical_price": 900},
            "solver": {"gap": 0, "error": "0.05 %"},
        }
        | changes
    )


def cost_by_hand(tables, to_b):
    """For the transfers from A and from C, by trial. Infinite where they are impossible."""
    own = np.array([[row[f"{phase}_rate"] for phase in ("oil", "water", "gas")] for row in tables["rates"]])
    totals = own @ [1, 1, 1e-3]
    moved = [
        np.where(rate[:, None] > 0, own[end] / totals[end], own[1] / totals[1]) * rate[:, None]
        for rate, end in zip(to_b, (0, 2), strict=True)
    ]
    total = np.where(np.maximum(-to_b, 0).sum(0) > totals[1] + 1e-6, np.inf, 0)
    for plant, rates in zip(tables["plants"], (own[0] - moved[0], own[1] + sum(moved), own[2] - moved[1]), strict=True):
        liquid = rates[:, 0] + rates[:, 1]
        cost = plant["fixed_cost"] + 30 * 900 * plant["chemical_dose"] * liquid
        rows = [row for row in tables["equipment"] if row["plant"] == plant["name"]]
        for row, load in zip(rows, (liquid * (1 + plant["chemical_dose"]) + 4, rates[:, 2]), strict=True):
            span = np.linspace(row["min_rate"], row["max_rate"], 3)
            curve = np.polyfit(span, [row[f"power_at_{at}"] for at in ("min", "middle", "max")], 2)
            counts = np.arange(1, row["count"] + 1)[:, None]
            fits = (load / counts >= span[0] - 1e-3) & (load / counts <= span[2] + 1e-3)
            cost += 72 * np.where(fits, counts * np.polyval(curve, load / counts), np.inf).min(0)
        total += np.where(np.abs(liquid) < 1e-5, 0, np.where(rates[:, 0] <= 190 + 1e-5, cost, np.inf))
    return total


@pytest.mark.parametrize("seed", range(10))
def test_small_networks_agree_with_brute_force(seed):
    tables = three_plants(seed)
    result = resopt.optimize(resopt.PlantStudy(**tables))
    a, b, c = (row["oil_rate"] + row["water_rate"] + row["gas_rate"] / 1000 for row in tables["rates"])
    axes = []
    for link, own in zip(tables["pipelines"], (a, c), strict=True):
        forth, back = (np.linspace(20, min(link["max_rate"], total), 250) for total in (own, b))
        axes.append(np.r_[0, forth, -back if link.get("two_way", True) else []])
    trials = np.array(list(itertools.product(*axes))).T
    emptied = np.array([-b - axes[1], axes[1]])[:, (axes[1] < 0) & (b + axes[1] >= 20)]
    costs = cost_by_hand(tables, np.hstack([trials, emptied]))
    attrs, transfers = result.attrs, result["transfer_rate"].sel(plan="best").values.T
    assert attrs["status"] == "optimal"
    assert attrs["objective"] == pytest.approx(cost_by_hand(tables, transfers).item(), rel=1e-4)
    assert 0.995 * costs.min() < attrs["objective"] < 1.0006 * costs.min()
    assert attrs["bound"] <= min(attrs["surrogate_objective"], attrs["objective"], costs.min()) * (1 + 1e-9)
    coarse = resopt.optimize(resopt.PlantStudy(**tables | {"solver": {"gap": 0, "error": "20 %"}})).attrs
    assert coarse["bound"] <= costs.min() * (1 + 1e-9)
    assert coarse["objective"] * (1 - coarse["gap"]) == pytest.approx(coarse["bound"])
    assert attrs["objective"] <= attrs["start_objective"] == pytest.approx(costs[0], rel=1e-4)


@pytest.mark.parametrize("solver", [{"formulation": "sos2"}, {"formulation": "log"}, {"milp_solver": "scip"}])
def test_other_formulations_agree(solver):
    usual, other = (
        resopt.optimize(resopt.PlantStudy(**three_plants(1, solver={"gap": 0} | each))) for each in ({}, solver)
    )
    assert other.attrs["surrogate_objective"] == pytest.approx(usual.attrs["surrogate_objective"], rel=1e-5)


def test_a_month_over_capacity_names_the_plant_and_the_component_and_the_others_are_solved():
    tables = three_plants(1)
    for month, plant, key, rate in (
        ("June", "C", "oil_rate", 400),
        ("July", "C", "gas_rate", 9e4),
        ("August", "A", "oil_rate", 200),
    ):
        tables["rates"] += [
            row | {"month": month} | ({key: rate} if row["plant"] == plant else {}) for row in tables["rates"][:3]
        ]
    result = resopt.optimize(resopt.PlantStudy(**tables))
    assert result["month_status"].values.tolist() == ["optimal", "infeasible", "infeasible", "optimal"]
    assert result.attrs["status"] == "infeasible"
    assert result.attrs["message"].startswith('June: plant "C" gets ')
    _, june, july, august = result["month_message"].values
    assert "more oil than its max_oil_rate" in june
    assert 'more gas than its equipment for "compression"' in july
    assert august == 'current practice is impossible: plant "A" gets 10 m3/d more oil than its max_oil_rate'
    assert result["cost"].notnull().values.tolist() == [[True, False, False, True], [True, False, False, False]]
    tables = three_plants(1)
    tables["plants"][2]["state"] = "shut"
    assert 'plant "C" is shut, but is left with' in resopt.optimize(resopt.PlantStudy(**tables)).attrs["message"]


def test_rates_from_a_result_keep_its_volumes(small_study, tmp_path):
    resopt.save_result(flood := resopt.simulate(small_study), tmp_path)
    source = {"result": tmp_path, "wells": {"A": "P1", "C": "P2"}, "gas_oil_ratio": 100}
    study = resopt.PlantStudy(**three_plants(0)).replace(rates=None, rates_from=source)
    months = unwrap(study).months
    assert months.days.sum() == pytest.approx(flood["time"][-1])
    assert months.names[0] == flood.attrs["start_date"][:7]
    totals = flood["oil_total"].isel(time=-1).sel(well=["P1", "P2"]).values
    np.testing.assert_allclose(
        np.tensordot(months.days, months.rates, 1)[[0, 2]][:, [0, 2]], np.outer(totals, [1, 0.1])
    )


@pytest.mark.parametrize(
    ("key", "index", "change", "message"),
    [
        ("rates", 1, {"plant": "A"}, r'rates\[2\]: is a second row for plant "A" in May'),
        ("rates", 1, {"month": "June"}, 'no row for plant "B" in May'),
        ("equipment", 0, {"task": "pumpin"}, 'did you mean "pumping"'),
        ("pipelines", 1, {"inlet": "A"}, "must join two plants that no other pipeline joins"),
        ("tasks", 1, {"inlets": "liquids"}, 'nothing gives the state "liquids"; did you mean "liquid"'),
        ("tasks", 1, {"outlet": "liquid"}, "oil goes round the tasks with no way out"),
        ("tasks", 0, {"splits": {"gas": {"gas": 90}}}, "its splits of gas are not shares"),
    ],
)
def test_a_wrong_study_is_refused(key, index, change, message):
    tables = three_plants(0)
    tables[key][index] |= change
    with pytest.raises(resopt.InputError, match=message):
        resopt.PlantStudy(**tables)


def test_the_command_writes_its_tables_and_a_stored_result_opens(tmp_path):
    shutil.copytree(stored := ROOT / "tests" / "data" / "plants", tmp_path / "study")
    ran = CliRunner().invoke(app, ["optimize", str(tmp_path / "study" / "study.toml"), "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0
    assert "saving over current practice" in ran.output
    old, new = resopt.load_result(stored), resopt.load_result(tmp_path / "out")
    xr.testing.assert_allclose(old["cost"], new["cost"], rtol=1e-4)
    with (tmp_path / "out" / "machines.csv").open() as file:
        power = sum(float(row["power (kW)"]) for row in csv.DictReader(file))
    assert 72 * power == pytest.approx(new["power_cost"].sel(plan="best").sum())
    resopt.save_result(old, tmp_path / "again")


@pytest.mark.slow
def test_gosp19_proves_its_gap():
    attrs = resopt.optimize(resopt.load_example("gosp19").replace(solver={"max_seconds": 600})).attrs
    assert attrs["status"] == "optimal"
    assert attrs["gap"] <= 0.01
    assert attrs["surrogate_error"] < 0.002
    assert attrs["gain"] > 0
