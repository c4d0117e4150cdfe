"""Write the realisations' permeability: log-normal about 50 mD, smooth over a few cells, and known at the wells."""

from pathlib import Path

import numpy as np

LOG_DEVIATION = 0.4
"""The standard deviation of the logarithm, far from any well."""
CORRELATION_LENGTHS = (2.0, 2.8, 2.8)
"""The lengths of the Gaussian covariance, in cells along k, j and i."""
WELLS = ((7, 7), (20, 1), (1, 1), (1, 10), (20, 10), (14, 4), (8, 2))
"""The i and j of each well, counted from one."""


def draw_permeabilities(count: int) -> np.ndarray:
    """Draw `count` seeded permeability fields in mD, indexed by realisation and by cell in the deck's order.

    Kriging takes each field back to the mean in the wells' columns.
    """
    cells = np.indices((6, 10, 20)).reshape(3, -1).T
    squared_distances = (((cells[:, None] - cells) / CORRELATION_LENGTHS) ** 2).sum(-1)
    # The small diagonal term keeps the matrix positive definite in floating point.
    covariance = np.exp(-0.5 * squared_distances) + 1e-6 * np.eye(len(cells))
    fields = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(len(cells), count))
    is_at_well = np.array([(i + 1, j + 1) in WELLS for _, j, i in cells])
    weights = np.linalg.solve(covariance[np.ix_(is_at_well, is_at_well)], fields[is_at_well])
    fields -= covariance[:, is_at_well] @ weights
    return 50 * np.exp(LOG_DEVIATION * fields.T)


if __name__ == "__main__":
    for number, field in enumerate(draw_permeabilities(12), 1):
        path = Path(__file__).with_name(f"PERM-{number:02}.INC")
        np.savetxt(path, field.reshape(-1, 20), "%.3g", header="PERMX", footer="/", comments="")
