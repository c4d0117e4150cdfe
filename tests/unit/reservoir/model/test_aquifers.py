"""Analytic aquifers against their closed forms."""

import jax
import numpy as np
import pytest

from reservoir import Aquifers
from reservoir.model.aquifers import linearise_influx, update_depletion


def test_a_fetkovich_aquifer_depletes_exponentially_against_a_constant_pressure():
    one = np.ones(1)
    index = np.zeros(1, int)
    table = np.array([[0.0, 1.0]])
    aquifers = Aquifers(one < 0, 500 * one, 40 * one, table, table, index, index, one, 210 * one)

    @jax.jit
    def deplete(depletion, time, dt):
        rate = linearise_influx(aquifers, depletion, time, dt).compute_rate(200.0, 1.0)
        return update_depletion(aquifers, depletion, rate * dt)

    aquifers = jax.device_put(aquifers)
    depletion = deplete(np.asarray(deplete(0 * one, 0.0, 10.0)), 10.0, 50.0)
    assert np.asarray(depletion) == pytest.approx(10 * (1 - np.exp(-60 / 40)))
