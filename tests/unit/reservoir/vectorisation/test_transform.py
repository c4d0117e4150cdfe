"""A vectorised function gives each member what the function gives that member alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.host_syncs import run_counting
from jax import lax

from reservoir.arrays import gather, scatter_add, set_row, take_row
from reservoir.vectorisation import keep_unless, map_vectorised, max_over_members, vectorise

MEMBERS = 5


def halve_until_small(x, _):
    return lax.while_loop(lambda each: each[0].max() > 0.1, lambda each: (each[0] / 2, each[1] + 1), (x, 0))


def halve_in_lockstep(x, _):
    def is_large(each):
        return each[0].max() > 0.1

    def halve(each):
        return keep_unless(is_large(each), (each[0] / 2, each[1] + 1), each)

    return lax.while_loop(lambda each: max_over_members(is_large(each)), halve, (x, jnp.int32(0)))


def multiply_by_dense_matrices(x, index):
    def make_matrix(scale):
        return jnp.outer(jnp.resize(x, 32), scale * jnp.arange(32.0)).astype(jnp.float32)

    matrix = lax.cond(index[0] > 1, lambda: make_matrix(2.0), lambda: make_matrix(1.0))
    matrix = lax.while_loop(lambda each: each.max() > 1, lambda each: each / 2, matrix)
    _, stack = lax.scan(lambda each, _: (each / 2, each), matrix, length=2)
    return lax.map(lambda each: each @ jnp.ones(32, jnp.float32), stack)


FUNCTIONS = {
    "arithmetic": lambda x, index: jnp.where(x > 0.5, x * index.sum(), jnp.exp(x)[::-1]) + jnp.vdot(x, x),
    "shapes": lambda x, index: jnp.concatenate([x.reshape(2, 3).T.ravel(), jnp.pad(index, 1)]).cumsum(),
    "gather": lambda x, index: (gather(x, index), x.reshape(3, 2)[index % 3], x[index + 3]),
    "scatter": lambda x, index: (scatter_add(x, index, x[:4]), x.reshape(3, 2).at[index].add(1.0, mode="drop")),
    "rows": lambda x, index: set_row(x.reshape(3, 2), index[0], take_row(x.reshape(3, 2), index[1]) + 1),
    "scan": lambda x, index: lax.scan(lambda total, each: (total + x[each], total), 0.0, index, reverse=True),
    "switch": lambda x, index: lax.switch(index[0] % 3, [jnp.sin, jnp.cos, jnp.zeros_like], x),
    "while": halve_until_small,
    "lockstep": halve_in_lockstep,
    "nested": lambda x, index: map_vectorised(lambda row: halve_in_lockstep(row * index[0], None), x.reshape(2, 3)),
    "dense": multiply_by_dense_matrices,
}


@pytest.mark.parametrize("is_batched", [(True, True), (True, False), (False, True)], ids=str)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_member_gets_its_own_result(name, is_batched):
    random = np.random.default_rng(1)
    batches = (
        random.uniform(size=(6, MEMBERS)) * 2.0 ** np.arange(MEMBERS),
        random.integers(0, 6, (4, MEMBERS), np.int32),
    )

    def select(member):
        return tuple(each[:, member if flag else 0] for each, flag in zip(batches, is_batched, strict=True))

    run_batch, _ = vectorise(FUNCTIONS[name], select(0), is_batched, MEMBERS)
    results = jax.jit(run_batch)(
        *(each if flag else each[:, 0] for each, flag in zip(batches, is_batched, strict=True))
    )
    alone = jax.jit(FUNCTIONS[name])
    for member in range(MEMBERS):
        for ours, expected in zip(jax.tree.leaves(results), jax.tree.leaves(alone(*select(member))), strict=True):
            np.testing.assert_allclose(np.asarray(ours)[..., member], expected, rtol=1e-6)


def test_only_the_members_that_need_the_rare_branch_take_it():
    taken = []

    def rare(x):
        jax.debug.callback(lambda value: taken.append(float(value)), x)
        return -x

    run_batch, _ = vectorise(lambda x: lax.cond(x > 2, rare, lambda x: x, x), (0.0,), [True], MEMBERS)
    np.testing.assert_array_equal(run_batch(jnp.array([1.0, 5, 2, 3, 0])), [1, -5, 2, -3, 0])
    jax.effects_barrier()
    assert taken == [5, 3]


def test_the_count_of_host_synchronisations_is_that_of_loop_tests_and_conditionals():
    def step(x):
        return lax.fori_loop(0, 10, lambda _, y: lax.cond(y > 0, jnp.negative, jnp.abs, y), x) / 2

    program = jax.make_jaxpr(lambda x: lax.while_loop(lambda y: y > 1, step, x))(8.0)
    (result,), count = run_counting(program, [8.0], 0)
    assert result == 1
    assert count == 4 + 3 * 10
