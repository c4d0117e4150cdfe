"""TODO."""

from resopt.longterm.export.check import ExportError
from resopt.longterm.export.schedule import export_schedule

__all__ = ["ExportError", "export_schedule"]
