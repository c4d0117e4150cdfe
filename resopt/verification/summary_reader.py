"""The wells' rates, pressures and volumes from another simulator's Eclipse summary."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Output, Results
from resopt.core.errors import SimulationError
from resopt.core.units import PRESSURE, RATE, VOLUME, System
from resopt.verification.external_simulator import WELL_RATES, WELL_TOTALS

_SAME_DAY = 1e-6
"""Summaries hold their times in single precision, so two days are the same within this share of the later one."""
_SHORT_NAME = 8
"""Some simulators cut well names to so many bytes."""


class Summary(NamedTuple):
    """All time steps of a run, in the units of its deck."""

    path: Path
    system: System
    days: NDArray
    vectors: dict[tuple[str, bytes], NDArray]
    """By mnemonic and well name."""

    def rows_at(self, days: NDArray) -> NDArray:
        """Return the row of each day. Raises `SimulationError` if no step ends on one of them."""
        rows = np.minimum(np.searchsorted(self.days, days * (1 - _SAME_DAY)), len(self.days) - 1)
        if (is_missing := np.abs(self.days[rows] - days) > _SAME_DAY * days).any():
            raise SimulationError(
                f"{self.path}: has no step that ends on day {days[is_missing][0]:g}, and its last one ends on day "
                f"{self.days[-1]:g}; see the simulator's log beside it"
            )
        return rows

    def steps_after(self, day: float) -> int:
        """Return the number of time steps that the simulator took after a day."""
        return int(np.count_nonzero(self.days > day * (1 + _SAME_DAY)))

    def _of_well(self, mnemonic: str, well: str, wells: tuple[str, ...]) -> NDArray | None:
        name, short = well.encode(), well.encode()[:_SHORT_NAME].strip()
        is_distinct = sum(other.encode()[:_SHORT_NAME].strip() == short for other in wells) == 1
        return self.vectors.get((mnemonic, name), self.vectors.get((mnemonic, short)) if is_distinct else None)

    def well_results(self, wells: tuple[str, ...], needed: NDArray, edges: NDArray) -> Results:
        """Return rates, BHPs and volumes in internal units, for the steps between the days `edges`.

        A well that is not `needed` may be missing from the summary, as one is that the schedule never defines.
        """
        table = np.zeros((len(self.days), len(wells), len(WELL_RATES) + len(WELL_TOTALS)))
        for number, well in enumerate(wells):
            for column, mnemonic in enumerate((*WELL_RATES, *WELL_TOTALS)):
                if (values := self._of_well(mnemonic, well, wells)) is not None:
                    table[:, number, column] = values
                elif needed[number]:
                    raise SimulationError(f'{self.path}: has no {mnemonic} of well "{well}"; see the simulator\'s log')
        rates, totals = np.split(table[self.rows_at(edges[1:])], [len(WELL_RATES)], axis=-1)
        before = table[self.rows_at(edges[:1]), :, len(WELL_RATES) :] if edges[0] > 0 else 0 * totals[:1]
        sizes = [RATE.size(self.system)] * Output.BHP + [PRESSURE.size(self.system)]
        return Results(rates * sizes, np.diff(totals, axis=0, prepend=before) * VOLUME.size(self.system))


def _data_files(specification: Path) -> list[Path]:
    """Return the unified summary beside an SMSPEC file, or else its separate files in order."""
    beside = sorted(path for path in specification.parent.iterdir() if path.stem == specification.stem)
    unified = [path for path in beside if path.suffix.upper() in (".UNSMRY", ".FUNSMRY")]
    return unified[:1] or [path for path in beside if re.fullmatch(r"\.[SA]\d{4}", path.suffix.upper())]


def _bytes(words: NDArray) -> list[bytes]:
    return [(word if isinstance(word, bytes) else word.encode()).strip() for word in words]


def read_summary(specification: Path) -> Summary:
    """Read a binary or formatted summary, unified or not. Raises `SimulationError` if it is not whole."""
    import resfo

    try:
        header = {key.strip(): np.asarray(values) for key, values in resfo.read(specification)}
        mnemonics = [word.decode() for word in _bytes(header["KEYWORDS"])]
        names = _bytes(header["NAMES"] if "NAMES" in header else header["WGNAMES"])
        rows = [values for path in _data_files(specification) for key, values in resfo.read(path) if key == "PARAMS  "]
        columns = np.array(rows, float).reshape(len(rows), len(mnemonics)).T
        days = columns[mnemonics.index("TIME")]
        system: System = "field" if b"STB" in _bytes(header["UNITS"]) else "metric"
    except (OSError, ValueError, KeyError) as error:
        raise SimulationError(f"{specification}: is not a whole Eclipse summary ({error}); see the log") from None
    if not len(days) or not np.isfinite(columns).all():
        raise SimulationError(f"{specification}: has no steps, or values that are not numbers; see the log")
    return Summary(specification, system, days, dict(zip(zip(mnemonics, names, strict=True), columns, strict=True)))
