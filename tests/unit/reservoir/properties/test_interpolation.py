"""Table look-up against NumPy."""

import jax
import numpy as np

from reservoir.properties.interpolation import interpolate


def test_each_point_is_interpolated_in_the_table_of_its_region():
    knots = np.array([[0.0, 1, 3], [1, 2, 5]])
    values = np.array([[0.0, 2, 3], [7, 5, 4]])
    x = np.array([-1, 0.5, 2, 4, 0, 2, 3.5, 9])
    region = np.repeat([0, 1], 4)
    (found,) = jax.jit(lambda *given: interpolate(*given, extrapolate=False))(x, knots, (values,), region)
    expected = [np.interp(point, knots[table], values[table]) for point, table in zip(x, region, strict=True)]
    np.testing.assert_allclose(found, expected)
