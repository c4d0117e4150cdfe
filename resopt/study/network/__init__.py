"""The `[network]` table of a study, converted to the arrays that the `network` package solves.

- `entries` lists the stated elements, with those that are repeated for each well written out.
- `elements` converts each element, with `pipe_profiles` for the course of a pipe, `pumps` and `pump_sheet` for pumps,
  and `table_elements` for VFP and CSV tables.
- `assembly` joins the elements, wells and vessels into a network.
- `fluid_and_wells` reads the fluid, the wells' inflow relations, the separators and the water sources.
  `performance_tables` reads wells and pipes from CSV tables, and `wells_from_result` takes wells from a result.
- `daily_controls` reads the controls and prices of a daily study.
- `vfp_generation` generates VFPPROD tables from routes through the network.
"""

from resopt.study.network.assembly import NetworkLayout, build_network_layout
from resopt.study.network.daily_controls import DailyControls, read_daily_controls, read_daily_prices
from resopt.study.network.elements import NetworkParts, QuantityBounds
from resopt.study.network.entries import SETTING_AXES, ElementEntry, describe_axis, index_by_axis, list_entries
from resopt.study.network.fluid_and_wells import NetworkWell, read_fluid, read_vessels, read_wells
from resopt.study.network.vfp_generation import VfpRequest, generate_vfp_keyword, read_vfp_request

__all__ = [
    "SETTING_AXES",
    "DailyControls",
    "ElementEntry",
    "NetworkLayout",
    "NetworkParts",
    "NetworkWell",
    "QuantityBounds",
    "VfpRequest",
    "build_network_layout",
    "describe_axis",
    "generate_vfp_keyword",
    "index_by_axis",
    "list_entries",
    "read_daily_controls",
    "read_daily_prices",
    "read_fluid",
    "read_vessels",
    "read_vfp_request",
    "read_wells",
]
