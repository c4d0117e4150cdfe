"""Write the realisations' permeability: log-normal about ESP5's 50 mD, and smooth over a few cells."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

SPREAD = 0.3
"""The standard deviation of the logarithm."""


def permeability(seed: int) -> np.ndarray:
    """In mD, indexed k, j, i."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(6, 10, 20)), (1, 2, 2), mode="wrap")
    return 50 * np.exp(SPREAD * (field - field.mean()) / field.std())


if __name__ == "__main__":
    for number in range(1, 13):
        path = Path(__file__).with_name(f"PERM-{number:02}.INC")
        np.savetxt(path, permeability(number).reshape(-1, 20), "%.3g", header="PERMX", footer="/", comments="")
