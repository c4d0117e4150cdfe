"""Reads Eclipse decks into a `ModelData`, and writes keywords back as text.

Reading has three stages. The lexer turns files into keywords with records. Each keyword's handler then notes what the
keyword says in a `DeckState`. Last, the `build_*` functions check that state and turn it into the simulator's arrays.
Whatever is not modelled is collected on the way, and refused in one error.

Modules:
    read, build: The entry points, and the assembly of the model.
    lexer, writing: From text to keywords, and back.
    registry: The table of keywords, and the `@reads` decorator.
    parser_state, schedule_state: What the keywords have said so far.
    tables: Reading, checking and resampling of tables.
    runspec: Dimensions, units, phases and the start date.
    cells, arrays, binary: The cell arrays, the keywords that give or edit them, and binary files of them.
    grid, cell_geometry, corner_point: The shapes of block-centred and corner-point cells.
    connections, geometry: Faults, pinch-outs and multipliers; pore volumes and transmissibilities.
    properties, saturation, end_points: PVT and rock tables, saturation functions and their end-point scaling.
    fluid, gas: The fluid system with its initial state, and whether it needs a gas phase.
    live_oil, initial_gas: The PVT of oil with dissolved gas, and the gas at the start.
    threshold_pressures, schedule_multipliers: Barriers between regions, and transmissibilities that change with time.
    initial, aquifers: Equilibration, and analytic aquifers.
    wells, controls, groups, vfp, steps: The keywords of the SCHEDULE section.
    completions, group_targets, schedule: The simulator's arrays of connections, group targets and well controls.

To add a keyword:

1. Remove its name from `UNMODELLED_PHYSICS`, `_WITHOUT_EFFECT` or `TRACER_KEYWORDS` in `registry`, if it is there.
2. Write a handler in the module of its subject. The decorator takes the names, the layout of the data and the section::

       @reads("WEFAC", KeywordLayout.LIST, "SCHEDULE")
       def _read_well_efficiency(deck: DeckState, keyword: Keyword) -> None:
           '''Read the fraction of the time in which a well flows.'''
           for record in keyword.records:
               for name in deck.schedule.select_wells(record):
                   deck.schedule.update_well(name, efficiency=read_efficiency(record))

   Multiply each dimensional item by `deck.unit_size(...)`. Call `deck.refuse_unless` or `deck.refuse_above_zero` for
   each item that is not modelled. A keyword before SCHEDULE that can be understood only later may have an empty
   handler; its `build_*` function then fetches it with `deck.last_record` or `deck.all_records`.
3. Keep the value in a field of `parser_state` or `schedule_state`, and use it in the subject's `build_*` function. A
   keyword must stay refused until the simulator acts on it. If the module is new, import it in `read`, so that its
   handlers register.
4. An exported plan repeats the deck's SCHEDULE keywords as they are written. If the keyword sets a well's targets, add
   it to `_CONTROL_KEYWORDS` in `resopt.longterm.export.schedule`, so that it cannot override the plan.
5. Run `python docs/keywords.py`. The handler's whole docstring becomes the keyword's entry in the manual.
6. Add a test to `tests/integration/deck`, or compare with OPM Flow in `tests/validation`.

A new cell array needs no handler, but only an entry in `cells.ARRAY_DEFAULTS`. A keyword that cannot change the results
needs only its name in `registry._WITHOUT_EFFECT`, under its layout.
"""

from resopt.deck.controls import INJECTOR_MODES, PRODUCER_MODES
from resopt.deck.lexer import Lexer
from resopt.deck.read import (
    interpret_keywords,
    issue_deck_warnings,
    parse_ignored_names,
    parse_inoperable_wells,
    read_model,
    read_schedule_text,
)
from resopt.deck.schedule_state import NO_BHP_LIMIT, is_no_bhp_limit
from resopt.deck.steps import MAX_STEPS
from resopt.deck.tables import pad_knots, resample_table, stack_tables
from resopt.deck.vfp import get_vfp_header, read_vfp_values
from resopt.deck.writing import format_keyword, format_list_keyword, format_time_steps, quote_name

__all__ = [
    "INJECTOR_MODES",
    "MAX_STEPS",
    "NO_BHP_LIMIT",
    "PRODUCER_MODES",
    "Lexer",
    "format_keyword",
    "format_list_keyword",
    "format_time_steps",
    "get_vfp_header",
    "interpret_keywords",
    "is_no_bhp_limit",
    "issue_deck_warnings",
    "pad_knots",
    "parse_ignored_names",
    "parse_inoperable_wells",
    "quote_name",
    "read_model",
    "read_schedule_text",
    "read_vfp_values",
    "resample_table",
    "stack_tables",
]
