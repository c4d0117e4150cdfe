"""A daily study that cannot be optimised is refused with a remedy, and each solver gets the surrogate it takes."""

import pytest
from helpers import small_field as field

import resopt
from resopt.api.wrapper import unwrap
from resopt.daily import choose_daily_method


@pytest.mark.parametrize(
    ("tables", "solver", "message"),
    [
        ({"controls": [{"quantity": "lift_gas_rate"}]}, None, r"controls\[1\]: lift_gas_rate needs a max"),
        ({"controls": [{"quantity": "pump_frequency"}]}, None, "has no pump"),
        ({"controls": [{"quantity": "liquid_rate"}]}, None, 'well "A1" has no pump or choke without a setting'),
        ({"controls": [{"quantity": "valve_open", "on": "A1 to 3"}]}, None, 'did you mean "A1 to'),
        ({"controls": field.CONTROLS[:1] * 2}, None, "already has a control"),
        ({"controls": []}, None, "has no controls"),
        ({"kind": "network"}, None, 'controls: is for a daily study; write kind = "daily"'),
        ({"solver": {"formulation": "sos2", "milp_solver": "highs"}}, None, "HiGHS has no SOS2"),
        ({"solver": {"formulation": "mc", "cells": "hypercubes"}}, None, "on simplices only"),
        ({}, "spacial", 'did you mean "spatial"'),
    ],
)
def test_a_wrong_study_is_refused_with_a_remedy(tables, solver, message):
    with pytest.raises(resopt.InputError, match=message):
        resopt.optimize(field.study(0, **tables), solver=solver)


def test_a_circle_is_refused():
    tables = field.network(0)
    tables["valves"] += [{"name": a, "inlet": f"A line {a}", "outlet": f"A line {b}"} for a, b in ("12", "21")]
    with pytest.raises(resopt.InputError, match="round in a circle through A line"):
        resopt.optimize(field.study(0, network=tables))


@pytest.mark.parametrize(
    ("name", "table", "chosen", "degree"),
    [
        ("auto", {}, "auto", 3),
        ("auto", {"cells": "hypercubes"}, "milp", 1),
        ("milp", {}, "milp", 1),
        ("lagrangian", {}, "lagrangian", 3),
        ("lagrangian", {"formulation": "cc"}, "lagrangian", 1),
        ("spatial", {"formulation": "cc"}, "spatial", 3),
    ],
)
def test_a_solver_gets_the_kind_of_surrogate_that_it_declares(name, table, chosen, degree):
    method = choose_daily_method(unwrap(field.study(0, solver=table)), name)
    assert method.solver_name == chosen
    assert method.surrogate_options.degree == degree
    assert (method.search_options.formulation is None) == (degree == 3)
