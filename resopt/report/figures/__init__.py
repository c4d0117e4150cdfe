"""The functions that draw the report's figures. Importing this package imports Matplotlib, which is slow.

No function uses pyplot, so the user's backend and figures are left alone. `resopt.report.plots` says which result has
which figure.

- `longterm`: a long-term plan, and the layout helpers that the other modules share.
- `ensemble`: the realisations of an ensemble, and the cases of a sweep.
- `network`: a network's diagram and nodal analysis.
- `plants`: the transfers and the costs of plants.
- `verification`: a plan beside its replay.
- `inputs`: models and studies that have not been run.
- `rendering`: the report's style, and figures as PNG images.
"""

from resopt.report.figures.ensemble import draw_ensemble_distribution, draw_sweep_cases
from resopt.report.figures.inputs import draw_rock_maps, draw_unloaded_plants, draw_unsolved_network
from resopt.report.figures.longterm import (
    draw_choke_drops,
    draw_controls,
    draw_convergence,
    draw_pump_envelopes,
    draw_rates,
    draw_saturation,
)
from resopt.report.figures.network import MAX_NODAL_WELLS, draw_network_diagram, draw_nodal_analysis
from resopt.report.figures.plants import draw_plant_costs, draw_plant_transfers
from resopt.report.figures.rendering import apply_report_style, draw_for_notebook, encode_png, warm_up_matplotlib
from resopt.report.figures.verification import draw_field_comparison, draw_limit_comparison, draw_well_comparison

__all__ = [
    "MAX_NODAL_WELLS",
    "apply_report_style",
    "draw_choke_drops",
    "draw_controls",
    "draw_convergence",
    "draw_ensemble_distribution",
    "draw_field_comparison",
    "draw_for_notebook",
    "draw_limit_comparison",
    "draw_network_diagram",
    "draw_nodal_analysis",
    "draw_plant_costs",
    "draw_plant_transfers",
    "draw_pump_envelopes",
    "draw_rates",
    "draw_rock_maps",
    "draw_saturation",
    "draw_sweep_cases",
    "draw_unloaded_plants",
    "draw_unsolved_network",
    "draw_well_comparison",
    "encode_png",
    "warm_up_matplotlib",
]
