"""Write the realisations' permeability: log-normal about 50 mD, smooth over a few cells, and known at the wells."""

from pathlib import Path

import numpy as np

SPREAD = 0.4
"""The standard deviation of the logarithm, far from any well."""
REACH = (2.0, 2.8, 2.8)
"""Cells along k, j and i."""
WELLS = ((7, 7), (20, 1), (1, 1), (1, 10), (20, 10), (14, 4), (8, 2))


def permeabilities(count: int) -> np.ndarray:
    """In mD, indexed by realisation, k, j and i. Kriging takes each field back to the mean in the wells' columns."""
    cells = np.indices((6, 10, 20)).reshape(3, -1).T
    covariance = np.exp(-0.5 * (((cells[:, None] - cells) / REACH) ** 2).sum(-1)) + 1e-6 * np.eye(len(cells))
    fields = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(len(cells), count))
    logged = np.array([(i + 1, j + 1) in WELLS for _, j, i in cells])
    fields -= covariance[:, logged] @ np.linalg.solve(covariance[np.ix_(logged, logged)], fields[logged])
    return 50 * np.exp(SPREAD * fields.T)


if __name__ == "__main__":
    for number, field in enumerate(permeabilities(12), 1):
        path = Path(__file__).with_name(f"PERM-{number:02}.INC")
        np.savetxt(path, field.reshape(-1, 20), "%.3g", header="PERMX", footer="/", comments="")
