"""Batches in the form that a GPU runs: their results, their traffic with the host, and their export for CUDA."""

from functools import partial

import jax
import numpy as np
import pytest
from helpers.driven_wells import gassy
from helpers.host_syncs import count_traffic, forbid_undeclared_transfers
from helpers.smooth_ensemble import TIGHT, free_study, serial_value_and_gradient, value_and_gradient
from helpers.support import ENSEMBLE, SHARED, robust_problem
from jax._src.interpreters import pxla
from jax.extend.core import jaxpr_as_fun

import reservoir
import resopt
from reservoir import BatchLayout, Numerics
from reservoir.solver import ProgramCall
from reservoir.vectorisation import get_shape_and_type
from resopt.api.wrapper import unwrap
from resopt.core.progress import show_nothing
from resopt.longterm import SolveRequest, optimize_study
from resopt.longterm.formulation import Shooting
from resopt.longterm.formulation.resident_runs import get_resident
from resopt.parallel import Executor, make_serial_executor

pytestmark = pytest.mark.slow

EGG_SYNCHRONISATIONS_BEFORE_BATCHES = 16_000


def like_a_gpu(width=3):
    return BatchLayout(width, (jax.devices()[0],), imitates_gpu=True)


def optimize_on(executor, study):
    return optimize_study(unwrap(study), SolveRequest("auto", None, lambda _: None), executor, show_nothing)


def test_a_batch_agrees_with_one_run_after_another():
    np.testing.assert_allclose(value_and_gradient(Executor(like_a_gpu())), serial_value_and_gradient(), rtol=1e-5)


def test_a_members_results_do_not_depend_on_the_others_even_if_those_cut_steps():
    problem = unwrap(free_study()).problem
    easy = Shooting(problem, 1, TIGHT)
    hard = Shooting(problem, 1, TIGHT._replace(max_iterations=4))

    def run(member):
        shooting, share = member
        point = shooting.evaluate(share * shooting.upper_bounds)
        gradient = shooting.gradient(point, 1.0, 0 * point.constraints)
        return [point.trajectory.cut_count, point.objective, *gradient]

    members = [(easy, 0.3), (hard, 0.9), (easy, 0.6)]
    first = list(reservoir.run_batched(run, members, like_a_gpu()))
    assert first[0][0] == 0 < first[1][0]
    assert list(reservoir.run_batched(run, members[::-2], like_a_gpu())) == first[::-2]
    assert list(reservoir.run_batched(run, members[1:2], like_a_gpu())) == first[1:2]


def test_the_hardest_realisations_go_first_and_kept_runs_are_not_repeated():
    problem = robust_problem(free_study(), make_serial_executor())
    order = []

    def record_work(realisation, job):
        job.simulate(realisation)
        order.append(get_resident(realisation.problem).linear_iterations)
        return order[-1]

    every_position = dict.fromkeys(range(3))
    first, second = (problem.run_tasks(record_work, problem.upper_bounds / 2, every_position) for _ in range(2))
    assert first == second == order[:3] != order[3:] == sorted(first, reverse=True)
    assert problem.realisations.simulation_count == 3


def test_a_whole_robust_optimisation_makes_only_declared_transfers_and_finds_the_plan_of_threads():
    study = resopt.load_study(ENSEMBLE / "study.toml").replace(solver={"coarse_periods": []})
    with forbid_undeclared_transfers():
        batched = optimize_on(Executor(like_a_gpu()), study)
    assert batched.status == "optimal"
    assert batched.objective == pytest.approx(resopt.optimize(study).objective, rel=1e-3)


def test_shooting_intervals_and_line_search_trials_run_as_batches(small_study, small_optimum, monkeypatch):
    widths = []
    run_batched = reservoir.simulation.batching.run_batched

    def record(function, items, layout):
        widths.append((function.__name__, len(items), layout.devices))
        return run_batched(function, items, layout._replace(runs=4))

    monkeypatch.setattr(reservoir.simulation.batching, "run_batched", record)
    with reservoir.use_batches(like_a_gpu()):
        result = resopt.optimize(small_study.replace(solver={"name": "rsqp", "intervals": 3}))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(small_optimum.objective, rel=1e-3)
    assert {("<lambda>", 3, like_a_gpu().devices), ("simulate_trial", 4, like_a_gpu().devices)} <= set(widths)


def test_wells_that_a_network_drives_run_in_a_batch(small_study):
    shooting = Shooting(unwrap(gassy(small_study)).problem, 1, Numerics(tolerance=1e-6))

    def simulate(share):
        return shooting.evaluate(share * shooting.to_variables(shooting.problem.start)).results.rates

    shares = [1.0, 0.4]
    for batched, share in zip(reservoir.run_batched(simulate, shares, like_a_gpu(2)), shares, strict=True):
        np.testing.assert_allclose(batched, simulate(share), rtol=1e-4, atol=1e-4)


def test_an_iteration_of_egg_robust_moves_little_data_and_seldom_waits_for_the_host():
    deck = SHARED / "decks" / "egg-ensemble" / "EGG_MODEL_FLOW.DATA"
    if not deck.exists():
        pytest.skip("needs the decks in ../shared")
    problem = robust_problem(resopt.load_example("egg-robust", deck=deck), Executor(like_a_gpu(10)))
    assert len(problem.constraint_layouts) == 10
    with count_traffic() as traffic:
        point = problem.evaluate(problem.to_variables(problem.problem.start))
        assert problem.gradient(point, 1.0, 0 * point.constraints).all()
    assert point.objective == pytest.approx(204_946_355, rel=1e-4)
    assert 0.1 < traffic.megabytes / 10 < 1
    assert 137 < traffic.synchronisations / 10 < EGG_SYNCHRONISATIONS_BEFORE_BATCHES / 10


def export_for_cuda(function, arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "lapack" not in text
    assert "callback" not in text
    return text


def test_every_program_of_an_optimisation_exports_for_cuda(small_study, monkeypatch):
    """Both the simulator's programs, alone and in a batch, and whatever else JAX compiles on the way."""
    calls = {}
    others = {}
    run = ProgramCall.run
    lower = pxla.lower_sharding_computation

    def record_call(call, **options):
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(*get_shape_and_type(x)), call.arguments)
        calls[call.function.__name__, str(call.static), str(shapes)] = call._replace(arguments=shapes)
        return run(call, **options)

    def record_lowering(program, *arguments, **options):
        others[program] = program.jaxpr.debug_info.func_name
        return lower(program, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(ProgramCall, "run", record_call)
        patch.setattr(pxla, "lower_sharding_computation", record_lowering)
        patch.setattr(reservoir.solver.compilation, "_store", None)
        jax.clear_caches()
        resopt.optimize(gassy(small_study, solver={"max_iterations": 1}))
        resopt.optimize(small_study.replace(solver={"max_iterations": 1, "coarse_cells": 30, "coarse_periods": []}))

    for name in ("advance", "propagate_adjoint", "propagate_tangents"):
        models = [call.arguments[0] for (each, *_), call in calls.items() if each == name]
        assert len({model.active.shape for model in models}) == 2, "the coarse model and the full one"
        assert any(model.surface_network is not None for model in models)
    assert {"discretise", "with_solutions", "quantities_vjp", "step_jacobian"} <= set(others.values())

    for call in map(ProgramCall.for_accelerator, calls.values()):
        leaves, tree = jax.tree.flatten(call.arguments)
        alone = partial(call.function, **call.static)

        def run_alone(*leaves, alone=alone, tree=tree):
            return jax.tree.leaves(alone(*jax.tree.unflatten(tree, leaves)))

        export_for_cuda(run_alone, leaves)
        export_for_cuda(partial(map_vectorised_flat, run_alone), [add_members(leaf) for leaf in leaves])
    simulator_names = {name for name, *_ in calls}
    for program, name in others.items():
        if name not in simulator_names:
            export_for_cuda(jaxpr_as_fun(program), [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in program.in_avals])


def add_members(leaf):
    return jax.ShapeDtypeStruct((4, *leaf.shape), leaf.dtype)


def map_vectorised_flat(function, *leaves):
    return reservoir.vectorisation.map_vectorised(lambda row: function(*row), leaves)


def test_the_differentiable_simulator_exports_for_cuda(small_study):
    def npv(permeability):
        return resopt.evaluate(small_study, permeability=permeability)["npv"]

    rock = small_study.model.permeability
    for function, argument in ((npv, rock), (jax.grad(npv), rock), (jax.vmap(jax.grad(npv)), np.stack([rock] * 4))):
        assert "stablehlo.multiply" in export_for_cuda(function, (argument,))
