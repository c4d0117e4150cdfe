"""Constants of the internal unit system: bar, metre, day, kilogram, centipoise, millidarcy."""

GRAVITY = 9.80665e-5
"""Weight of a fluid column, in bar per metre and kg/m3."""

DARCY = 9.869232667160130e-16 * 1e5 * 86400 / 1e-3
"""Turns mD * m into a transmissibility in cP * m3 / (day * bar)."""
