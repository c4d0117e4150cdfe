"""The export of a long-term plan as the SCHEDULE section of an Eclipse deck (SCHEDULE.INC).

Modules:
    schedule: Writing the deck's own keywords with the plan's controls after them.
    check: Reading the text back with the deck reader, to confirm that it gives the plan's controls.

A new kind of well control needs its item in `schedule.format_control_record`, and an entry among the arrays that
`check` compares. Without that entry, the check cannot notice that the export has lost the control.
"""

from resopt.longterm.export.check import ExportError
from resopt.longterm.export.schedule import export_schedule

__all__ = ["ExportError", "export_schedule"]
