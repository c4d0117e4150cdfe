"""Pumps, from coefficients or from a vendor's points."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

import network
from resopt.core.units import FREQUENCY, LENGTH, LOCAL_RATE
from resopt.schema import Place, Pump
from resopt.study.network.pump_sheet import StageCurves, read_pump_sheet

_GREATEST_HEAD = 20_000.0
"""No pump gives so many metres, so a sheet that does is of the whole pump and not of one stage."""


class Rated(NamedTuple):
    """One pump; see `network.Pumps`."""

    head: NDArray
    runout: float
    reference_frequency: float
    efficiency: float
    efficiency_curve: NDArray
    best_point: tuple[float, float]
    frequency: float
    """NaN if it has none."""
    ranges: dict[str, tuple[float, float]]
    """By quantity."""


def _from_sheet(place: Place, pump: Pump, path: Path, envelope: tuple[float, float]) -> StageCurves:
    """Read the curves of one stage, which must cover the envelope's rates."""
    stage = read_pump_sheet(place, path, has_efficiency=pump.efficiency is not None)
    if envelope[0] < 0.99 * stage.rates[0] or envelope[1] > 1.01 * stage.rates[1]:
        span = " to ".join(LOCAL_RATE.show(rate, place.system) for rate in stage.rates)
        raise place.error(f"the points of {path} reach from {span}; keep min_rate and max_rate within them")
    if (head := pump.stages * Polynomial(stage.head)(stage.rates[0])) > _GREATEST_HEAD:
        raise place.error(
            f"{pump.stages} stages of {path} give a head of {LENGTH.show(head, place.system)}; "
            "give the head of one stage, or write stages = 1 for the curve of a whole pump"
        )
    return stage


def read_pump(place: Place, pump: Pump) -> Rated:
    """With the limits that it brings."""
    if (pump.stage_head is None) == (pump.curve is None):
        raise place.error("needs either stage_head or the file of a curve; give one of the two")
    rates, top = place.bounds(pump, "_rate", LOCAL_RATE, least=0), place.positive(pump, "max_rate", LOCAL_RATE)
    reference = place.positive(pump, "reference_frequency", FREQUENCY)
    frequencies = place.bounds(pump, "_frequency", FREQUENCY, least=reference / 8)
    if pump.curve is None:
        metres, rate = LENGTH.size(place.system), LOCAL_RATE.size(place.system)
        head = [pump.stages * metres * value / rate**power for power, value in enumerate(pump.stage_head or ())]
        curve = None
        reach = np.inf
        remedy = "give its coefficients in rising powers of the rate, the shut-off head first"
    else:
        stage = _from_sheet(place, pump, place.file(pump.curve), rates)
        curve, reach = stage.efficiency, max(stage.rates[1], rates[1])
        head, remedy = (pump.stages * stage.head).tolist(), "add points up to shut-off, or lower max_rate"
    if (runout := min(network.trusted_rate(head, top), reach)) < top:
        shown = LOCAL_RATE.show(runout, place.system)
        raise place.error(
            f"{'curve' if pump.curve else 'stage_head'} stops giving head near {shown}, below max_rate; {remedy}"
        )
    if not (efficiency := place.fraction(pump, "efficiency", 0.6 if curve is None else 1.0)):
        raise place.error("efficiency is 0; it must be above zero")
    along = np.linspace(max(rates[0], top / 100), top, 101)
    best = along[50 if curve is None else np.argmax(Polynomial(curve)(along))]
    parameter = network.viscosity_parameter(best, Polynomial(head)(best) / pump.stages, reference)
    ranges = {
        "pump_frequency": frequencies,
        "pump_reference_rate": rates,
        "pump_head": (0.0, np.inf),
        "pump_intake_pressure": (0.0, np.inf),
    }
    if pump.max_gas_fraction is not None:
        ranges["pump_intake_gas_fraction"] = (-np.inf, place.fraction(pump, "max_gas_fraction"))
    return Rated(
        np.array(head),
        runout,
        reference,
        efficiency,
        np.ones(1) if curve is None else curve,
        (best, parameter * pump.viscosity_derating),
        place.read(pump, "frequency", FREQUENCY, least=0),
        ranges,
    )


def stacked_pumps(pumps: Sequence[Rated]) -> network.Pumps:
    """What no pump has is left out."""

    def polynomials(each: Sequence[NDArray]) -> NDArray:
        terms = max(map(len, each), default=1)
        return np.array([np.pad(own, (0, terms - len(own))) for own in each]).reshape(-1, terms).T

    curves = polynomials([p.efficiency_curve for p in pumps])
    points = np.reshape([p.best_point for p in pumps], (-1, 2)).T
    numbers = np.reshape([pump[1:4] for pump in pumps], (-1, 3)).T
    extras = curves if len(curves) > 1 else None, points if points[1].any() else None
    return network.Pumps(polynomials([pump.head for pump in pumps]), *numbers, *extras)  # type: ignore[call-arg]
