"""Reading the wells' rates, pressures and volumes from the Eclipse summary files of another simulator."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ReportStepResults
from resopt.core.errors import SimulationError
from resopt.core.units import GAS_VOLUME, PRESSURE, VOLUME, Dimension, UnitSystem
from resopt.verification.external_simulator import GAS_VECTORS, WELL_RATE_VECTORS, WELL_TOTAL_VECTORS

_TIME_TOLERANCE = 1e-6
"""The relative difference within which two times are the same, since a summary holds times in single precision."""
_SHORT_NAME_BYTES = 8
"""The length to which some simulators cut the names of wells."""


def _shorten_name(well: str) -> bytes:
    """Return a well's name as it appears in the summary of a simulator that cuts long names."""
    return well.encode()[:_SHORT_NAME_BYTES].strip()


def _get_dimension(mnemonic: str) -> Dimension:
    """Return the dimension whose unit converts a well's vector. Rates are per day in both unit systems."""
    if mnemonic == "WBHP":
        return PRESSURE
    return GAS_VOLUME if mnemonic in GAS_VECTORS else VOLUME


class EclipseSummary(NamedTuple):
    """The summary vectors of a simulator's run, with a value for each of its time steps, in the units of its deck."""

    path: Path
    """The SMSPEC file, for error messages."""
    system: UnitSystem
    """The unit system of the values."""
    days: NDArray
    """The end of each time step, in days from the start of the deck."""
    vectors: dict[tuple[str, bytes], NDArray]
    """The values of each vector, by its mnemonic and the name of its well."""

    def find_steps(self, days: NDArray) -> NDArray:
        """Return the index of the time step that ends on each of these days, or raise `SimulationError`."""
        steps = np.minimum(np.searchsorted(self.days, days * (1 - _TIME_TOLERANCE)), len(self.days) - 1)
        is_missing = np.abs(self.days[steps] - days) > _TIME_TOLERANCE * days
        if is_missing.any():
            raise SimulationError(
                f"{self.path}: has no step that ends on day {days[is_missing][0]:g}, and its last one ends on day "
                f"{self.days[-1]:g}; see the simulator's log beside it"
            )
        return steps

    def count_steps_after(self, day: float) -> int:
        """Return the number of time steps that the simulator took after a day."""
        return int(np.count_nonzero(self.days > day * (1 + _TIME_TOLERANCE)))

    def _find_well_vector(self, mnemonic: str, well: str, wells: tuple[str, ...]) -> NDArray | None:
        """Return a well's vector under its full name, or else under its shortened name if no other well shares that."""
        if (mnemonic, well.encode()) in self.vectors:
            return self.vectors[mnemonic, well.encode()]
        short_name = _shorten_name(well)
        is_unambiguous = sum(_shorten_name(other) == short_name for other in wells) == 1
        return self.vectors.get((mnemonic, short_name)) if is_unambiguous else None

    def extract_well_results(
        self, wells: tuple[str, ...], is_required: NDArray, edges: NDArray, *, has_gas: bool = False
    ) -> ReportStepResults:
        """Return each well's rates and BHP at the end of each report step, and its volumes in it, in internal units.

        Args:
            wells: The names of the wells.
            is_required: For each well, whether the summary must have it. Another well, such as one that the schedule
                never defines, gets zeros if it is missing.
            edges: The start of the first report step and then the end of each, in days from the start of the deck.
            has_gas: Whether the summary must have the vectors of gas.

        Raises:
            SimulationError: The summary lacks a required well, or has no time step that ends on one of the edges.
        """
        mnemonics = (*WELL_RATE_VECTORS, *WELL_TOTAL_VECTORS)
        table = np.zeros((len(self.days), len(wells), len(mnemonics)))
        for index, well in enumerate(wells):
            for column, mnemonic in enumerate(mnemonics):
                values = self._find_well_vector(mnemonic, well, wells)
                if values is not None:
                    table[:, index, column] = values * _get_dimension(mnemonic).unit_size(self.system)
                elif is_required[index] and (has_gas or mnemonic not in GAS_VECTORS):
                    raise SimulationError(f'{self.path}: has no {mnemonic} of well "{well}"; see the simulator\'s log')
        all_rates, all_totals = np.split(table, [len(WELL_RATE_VECTORS)], axis=-1)
        ends = self.find_steps(edges[1:])
        totals = all_totals[ends]
        totals_at_start = all_totals[self.find_steps(edges[:1])] if edges[0] > 0 else np.zeros_like(totals[:1])
        return ReportStepResults(all_rates[ends], np.diff(totals, axis=0, prepend=totals_at_start))


def _find_data_files(smspec: Path) -> list[Path]:
    """Return the unified summary file beside an SMSPEC file, or else the separate files of its steps in order."""
    siblings = sorted(path for path in smspec.parent.iterdir() if path.stem == smspec.stem)
    unified = [path for path in siblings if path.suffix.upper() in (".UNSMRY", ".FUNSMRY")]
    return unified[:1] or [path for path in siblings if re.fullmatch(r"\.[SA]\d{4}", path.suffix.upper())]


def _strip_words(words: NDArray) -> list[bytes]:
    """Return the padded words of a header array, which may be text or bytes, as bytes without the padding."""
    return [(word if isinstance(word, bytes) else word.encode()).strip() for word in words]


def read_summary(smspec: Path) -> EclipseSummary:
    """Read the summary that an SMSPEC file describes. It may be binary or formatted, and unified or not.

    Raises:
        SimulationError: The files are incomplete, have no time steps, or have values that are not finite.
    """
    import resfo

    try:
        header = {key.strip(): np.asarray(values) for key, values in resfo.read(smspec)}
        mnemonics = [word.decode() for word in _strip_words(header["KEYWORDS"])]
        names = _strip_words(header["NAMES"] if "NAMES" in header else header["WGNAMES"])
        rows = [values for path in _find_data_files(smspec) for key, values in resfo.read(path) if key == "PARAMS  "]
        columns = np.array(rows, float).reshape(len(rows), len(mnemonics)).T
        days = columns[mnemonics.index("TIME")]
        system: UnitSystem = "field" if b"STB" in _strip_words(header["UNITS"]) else "metric"
    except (OSError, ValueError, KeyError) as error:
        raise SimulationError(f"{smspec}: is not a whole Eclipse summary ({error}); see the simulator's log") from None
    if not len(days) or not np.isfinite(columns).all():
        raise SimulationError(f"{smspec}: has no steps, or values that are not numbers; see the simulator's log")
    keys = zip(mnemonics, names, strict=True)
    return EclipseSummary(path=smspec, system=system, days=days, vectors=dict(zip(keys, columns, strict=True)))
