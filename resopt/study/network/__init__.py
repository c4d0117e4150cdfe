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

from resopt.study.network.assembly import Layout, lay_out
from resopt.study.network.daily_controls import DailyControls, read_daily_controls, read_daily_prices
from resopt.study.network.elements import Bounds, Parts
from resopt.study.network.entries import SETTINGS, Entry, entries_of, members_of, noun_of
from resopt.study.network.fluid_and_wells import Inflow, read_fluid, read_vessels, read_wells
from resopt.study.network.vfp_generation import VfpRequest, read_vfp_request, table_text

__all__ = [
    "SETTINGS",
    "Bounds",
    "DailyControls",
    "Entry",
    "Inflow",
    "Layout",
    "Parts",
    "VfpRequest",
    "entries_of",
    "lay_out",
    "members_of",
    "noun_of",
    "read_daily_controls",
    "read_daily_prices",
    "read_fluid",
    "read_vessels",
    "read_vfp_request",
    "read_wells",
    "table_text",
]
