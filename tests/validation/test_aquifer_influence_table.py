"""The built-in Carter-Tracy influence table against the Laplace-domain solution of radial diffusion."""

import numpy as np
from scipy.special import kve

from resopt.deck.aquifers import INFINITE_AQUIFER


def test_the_default_influence_table_solves_the_diffusion_equation():
    def inverse(time, points=24):
        """Talbot's inversion of the Laplace transform."""
        angle, radius = np.arange(1, points) * np.pi / points, 0.4 * points / time
        s = radius * np.r_[1, angle * (1 / np.tan(angle) + 1j)]
        weight = np.r_[0.5, 1 + 1j * (angle + (angle / np.tan(angle) - 1) / np.tan(angle))]
        return radius / points * (np.exp(time * s) * weight * kve(0, s**0.5) / (s**1.5 * kve(1, s**0.5))).sum().real

    # The tolerance allows for the error of the published table, which has three decimals.
    np.testing.assert_allclose(INFINITE_AQUIFER[1], [inverse(time) for time in INFINITE_AQUIFER[0]], atol=5e-3)
