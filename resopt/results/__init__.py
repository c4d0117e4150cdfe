"""TODO."""

from resopt.results.comparison import FLUIDS, SOURCES, compared, field_rows, limit_rows, well_rows
from resopt.results.ensemble import (
    COUNTED,
    DROPPED,
    HELD_OUT,
    REALISATION_FIGURES,
    mean_of,
    median_realisation,
    realisation_rows,
)
from resopt.results.kind import ResultKind, is_ensemble, result_kind
from resopt.results.network_tables import TABLES, change_rows, rows_along
from resopt.results.plant_tables import COSTS, PLANT_TABLES, plant_rows
from resopt.results.store import read_result, result_file
from resopt.results.summary_vectors import MNEMONICS, write_binary, write_csv
from resopt.results.sweep import USABLE, Case, case_of, case_rows, gather, label, swept_keys, verdict
from resopt.results.variables import INFLOW, converted, limit_data, quantity_data, stamp, texts, variable

__all__ = [
    "COSTS",
    "COUNTED",
    "DROPPED",
    "FLUIDS",
    "HELD_OUT",
    "INFLOW",
    "MNEMONICS",
    "PLANT_TABLES",
    "REALISATION_FIGURES",
    "SOURCES",
    "TABLES",
    "USABLE",
    "Case",
    "ResultKind",
    "case_of",
    "case_rows",
    "change_rows",
    "compared",
    "converted",
    "field_rows",
    "gather",
    "is_ensemble",
    "label",
    "limit_data",
    "limit_rows",
    "mean_of",
    "median_realisation",
    "plant_rows",
    "quantity_data",
    "read_result",
    "realisation_rows",
    "result_file",
    "result_kind",
    "rows_along",
    "stamp",
    "swept_keys",
    "texts",
    "variable",
    "verdict",
    "well_rows",
    "write_binary",
    "write_csv",
]
