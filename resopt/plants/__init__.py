"""TODO."""

from resopt.plants.optimize import optimize_plants, plant_method

__all__ = ["optimize_plants", "plant_method"]
