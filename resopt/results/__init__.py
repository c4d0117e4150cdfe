"""The parts that result datasets are made of, and the tables that are read out of them.

A result is an `xarray.Dataset`. The names of its variables and attributes are a stored format. A function called
`tabulate_...` returns a `Table`, which `resopt.output` writes as CSV and `resopt.report` shows as text or HTML.

- `kind`: which kind of result a dataset is.
- `variables`: variables with units, and the attributes that say what wrote a result.
- `store`: finding and reading `result.nc`.
- `ensemble`: means and tables over realisations.
- `multi_start`: the figures of each start of a multi-start optimisation.
- `sweep`: combining the cases of a sweep in one dataset, and selecting one again.
- `comparison`: a plan beside its replay in another simulator.
- `summary_vectors`: Eclipse summary vectors, as CSV and as binary files.
- `tables`, `network_tables`, `plant_tables`: the `Table` type, and the tables of network and plant results.

To add a kind of result, add it to `ResultKind`, and to the tables in `resopt.report.registry` and
`resopt.output.result_files`.
"""

from resopt.results.comparison import (
    COMPARED_SOURCES,
    build_comparison,
    tabulate_field_differences,
    tabulate_limit_violations,
    tabulate_well_differences,
)
from resopt.results.ensemble import (
    DROPPED,
    HELD_OUT,
    OPTIMISED,
    REALISATION_METRICS,
    average_realisations,
    choose_ensemble_metric,
    find_median_realisation,
    select_realisations,
    tabulate_ensemble_statistics,
    tabulate_realisations,
)
from resopt.results.kind import ResultKind, is_ensemble, result_kind
from resopt.results.multi_start import StartSummary, is_multi_start, make_start_dataset, tabulate_starts
from resopt.results.network_tables import tabulate_network, tabulate_setting_changes
from resopt.results.plant_tables import COST_VARIABLES, tabulate_plants
from resopt.results.store import locate_result_file, read_result
from resopt.results.summary_vectors import GAS_MNEMONICS, SUMMARY_MNEMONICS, write_binary_summary, write_csv_summary
from resopt.results.sweep import (
    USABLE_STATUSES,
    SweepCase,
    combine_sweep_cases,
    compute_sweep_attrs,
    format_swept_value,
    list_swept_keys,
    select_sweep_case,
    tabulate_cases,
)
from resopt.results.tables import Table, tabulate_columns
from resopt.results.variables import (
    INFLOW_VARIABLES,
    list_fluids,
    make_converted_variable,
    make_limit_dataset,
    make_provenance_attrs,
    make_quantity_variables,
    make_text_variable,
    make_variable,
)

__all__ = [
    "COMPARED_SOURCES",
    "COST_VARIABLES",
    "DROPPED",
    "GAS_MNEMONICS",
    "HELD_OUT",
    "INFLOW_VARIABLES",
    "OPTIMISED",
    "REALISATION_METRICS",
    "SUMMARY_MNEMONICS",
    "USABLE_STATUSES",
    "ResultKind",
    "StartSummary",
    "SweepCase",
    "Table",
    "average_realisations",
    "build_comparison",
    "choose_ensemble_metric",
    "combine_sweep_cases",
    "compute_sweep_attrs",
    "find_median_realisation",
    "format_swept_value",
    "is_ensemble",
    "is_multi_start",
    "list_fluids",
    "list_swept_keys",
    "locate_result_file",
    "make_converted_variable",
    "make_limit_dataset",
    "make_provenance_attrs",
    "make_quantity_variables",
    "make_start_dataset",
    "make_text_variable",
    "make_variable",
    "read_result",
    "result_kind",
    "select_realisations",
    "select_sweep_case",
    "tabulate_cases",
    "tabulate_columns",
    "tabulate_ensemble_statistics",
    "tabulate_field_differences",
    "tabulate_limit_violations",
    "tabulate_network",
    "tabulate_plants",
    "tabulate_realisations",
    "tabulate_setting_changes",
    "tabulate_starts",
    "tabulate_well_differences",
    "write_binary_summary",
    "write_csv_summary",
]
