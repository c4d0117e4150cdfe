"""The parts that result datasets are made of, and the tables that are read out of them.

A result is an `xarray.Dataset`. The names of its variables and attributes are a stored format. A function called
`tabulate_...` returns a `Table`, which `resopt.output` writes as CSV and `resopt.report` shows as text or HTML.

- `kind`: which kind of result a dataset is.
- `variables`: variables with units, and the attributes that say what wrote a result.
- `store`: finding and reading `result.nc`.
- `ensemble`: means and tables over realisations.
- `sweep`: combining the cases of a sweep in one dataset, and selecting one again.
- `comparison`: a plan beside its replay in another simulator.
- `summary_vectors`: Eclipse summary vectors, as CSV and as binary files.
- `tables`, `network_tables`, `plant_tables`: the `Table` type, and the tables of network and plant results.

To add a kind of result, add it to `ResultKind`, and to the tables in `resopt.report.registry` and
`resopt.output.result_files`.
"""

from resopt.results.comparison import (
    COMPARED_FLUIDS,
    COMPARED_SOURCES,
    build_comparison,
    tabulate_field_differences,
    tabulate_limit_violations,
    tabulate_well_differences,
)
from resopt.results.ensemble import (
    COUNTED,
    DROPPED,
    HELD_OUT,
    REALISATION_FIGURES,
    choose_ensemble_metric,
    mean_of,
    median_realisation,
    select_realisations,
    tabulate_ensemble_statistics,
    tabulate_realisations,
)
from resopt.results.kind import ResultKind, is_ensemble, result_kind
from resopt.results.network_tables import tabulate_network, tabulate_setting_changes
from resopt.results.plant_tables import COSTS, tabulate_plants
from resopt.results.store import read_result, result_file
from resopt.results.summary_vectors import MNEMONICS, write_binary, write_csv
from resopt.results.sweep import USABLE, Case, case_of, gather, label, list_swept_keys, tabulate_cases, verdict
from resopt.results.tables import Table, tabulate_columns
from resopt.results.variables import INFLOW, converted, limit_data, quantity_data, stamp, texts, variable

__all__ = [
    "COMPARED_FLUIDS",
    "COMPARED_SOURCES",
    "COSTS",
    "COUNTED",
    "DROPPED",
    "HELD_OUT",
    "INFLOW",
    "MNEMONICS",
    "REALISATION_FIGURES",
    "USABLE",
    "Case",
    "ResultKind",
    "Table",
    "build_comparison",
    "case_of",
    "choose_ensemble_metric",
    "converted",
    "gather",
    "is_ensemble",
    "label",
    "limit_data",
    "list_swept_keys",
    "mean_of",
    "median_realisation",
    "quantity_data",
    "read_result",
    "result_file",
    "result_kind",
    "select_realisations",
    "stamp",
    "tabulate_cases",
    "tabulate_columns",
    "tabulate_ensemble_statistics",
    "tabulate_field_differences",
    "tabulate_limit_violations",
    "tabulate_network",
    "tabulate_plants",
    "tabulate_realisations",
    "tabulate_setting_changes",
    "tabulate_well_differences",
    "texts",
    "variable",
    "verdict",
    "write_binary",
    "write_csv",
]
