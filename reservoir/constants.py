"""Physical constants in the simulator's units: bar, metre, day, kilogram, centipoise and millidarcy."""

GRAVITY = 9.80665e-5
"""The standard acceleration of gravity, scaled so that density (kg/m3) times height (m) times it is in bar."""

DARCY = 9.869232667160130e-16 * 1e5 * 86400 / 1e-3
"""The unit factor of Darcy's law, about 0.008527, which turns mD m into a transmissibility in cP m3 / (day bar)."""
