"""Reading a study's pumps: for each kind of pump, from its keys to its model and the limits that it brings.

The docstring of `network.equipment` says how to add a kind of pump.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

import network
from network.equipment.progressing_cavity_pump import ProgressingCavityPumps
from resopt.core.units import FREQUENCY, LENGTH, LOCAL_RATE, PRESSURE, Dimension
from resopt.schema import InputContext, PumpTable
from resopt.study.network.pump_sheet import StageCurves, read_pump_sheet

_MIN_RELATIVE_FREQUENCY = 1 / 8
"""The lowest min_frequency, over the reference frequency. It keeps envelopes above the speed at which a pump idles."""

_MAX_PLAUSIBLE_HEAD = 20_000.0
"""No pump gives so many metres, so a sheet that does is of the whole pump and not of one stage."""
_SHEET_RATE_TOLERANCE = 0.01
"""The share by which an envelope may reach beyond a sheet's points, which allows for rounded rates."""
_DEFAULT_EFFICIENCY = 0.6
"""A typical efficiency of a centrifugal pump with its motor, for one that states none and has no curve of it."""
_BEST_RATE_SAMPLES = 101
"""The rate of best efficiency is looked for in steps of 1 % of the envelope."""
_TYPICAL_RATE_FACTOR = 1.5
"""A centrifugal pump's typical rate over its max_rate. The solver must start above the rates that the pump can give."""

_DISPLACEMENT = Dimension(
    "displacement",
    {
        f"{rate}/{speed}": LOCAL_RATE.sizes[rate] / rpm
        for speed, rpm in (("rpm", 1), ("100 rpm", 100))
        for rate in ("m3/d", "bbl/d", "bpd")
    }
    | {"l/rev": 1.44, "cm3/rev": 1.44e-3},
    "bbl/d/rpm",
)
_SPEED = Dimension("speed", {"rpm": 1.0})
_TORQUE = Dimension("torque", {"N m": 1.0, "lbf ft": 1.3558179483314004, "ft lbf": 1.3558179483314004}, "lbf ft")

QuantityRanges = dict[str, tuple[float, float]]
"""The lower and the upper limit of some quantities, by name and in internal units."""


class PumpSpec(NamedTuple):
    """One pump of a study, validated and in internal units."""

    model: network.PumpModel
    """The physics of this single pump."""
    frequency: float
    """The stated frequency in Hz, or NaN if the pump has none."""
    ranges: QuantityRanges
    """The limits that the pump's operating envelope brings."""
    typical_rate: float
    """A rate in m3/day that is high for this pump, from which the network solver starts."""


class _PumpKind(NamedTuple):
    """How one kind of pump is read from a study."""

    read: Callable[[InputContext, PumpTable], PumpSpec]
    required_keys: tuple[str, ...]
    optional_keys: tuple[str, ...] = ()
    """These and the required keys are the kind's own. Keys that no kind lists are common to all pumps."""


def _read_frequencies(context: InputContext, pump: PumpTable) -> tuple[float, tuple[float, float]]:
    """Return a pump's reference frequency, and the lowest and the highest frequency of its envelope, in Hz."""
    reference = context.read_positive(pump, "reference_frequency", FREQUENCY)
    return reference, context.read_bounds(pump, "_frequency", FREQUENCY, minimum=_MIN_RELATIVE_FREQUENCY * reference)


def _read_efficiency(context: InputContext, pump: PumpTable, default: float) -> float:
    """Return a pump's constant efficiency, which must be above 0 and at most 1."""
    efficiency = context.read_fraction(pump, "efficiency", default)
    if not efficiency:
        raise context.error("efficiency is 0; it must be above zero")
    return efficiency


def _complete_spec(
    context: InputContext, pump: PumpTable, model: network.PumpModel, envelope: QuantityRanges, typical_rate: float
) -> PumpSpec:
    """Add what all kinds of pump share to a model and its envelope: the limits on the intake, and the frequency."""
    ranges = envelope | {"pump_intake_pressure": (0.0, np.inf)}
    if pump.max_gas_fraction is not None:
        ranges["pump_intake_gas_fraction"] = (-np.inf, context.read_fraction(pump, "max_gas_fraction"))
    return PumpSpec(model, context.read(pump, "frequency", FREQUENCY, minimum=0), ranges, typical_rate)


def _read_stage_curves(
    context: InputContext, pump: PumpTable, path: Path, stages: int, rates: tuple[float, float]
) -> StageCurves:
    """Read the curves of one centrifugal stage from a vendor's sheet, which must cover the envelope's `rates`."""
    stage = read_pump_sheet(context, path, has_efficiency=pump.efficiency is not None)
    min_rate, max_rate = rates
    first_rate, last_rate = stage.rates
    if min_rate < (1 - _SHEET_RATE_TOLERANCE) * first_rate or max_rate > (1 + _SHEET_RATE_TOLERANCE) * last_rate:
        span = " to ".join(LOCAL_RATE.format_value(rate, context.system) for rate in stage.rates)
        raise context.error(f"the points of {path} reach from {span}; keep min_rate and max_rate within them")
    head = stages * Polynomial(stage.head)(first_rate)
    if head > _MAX_PLAUSIBLE_HEAD:
        raise context.error(
            f"{stages} stages of {path} give a head of {LENGTH.format_value(head, context.system)}; "
            "give the head of one stage, or write stages = 1 for the curve of a whole pump"
        )
    return stage


def _read_centrifugal_curves(
    context: InputContext, pump: PumpTable, stages: int, rates: tuple[float, float]
) -> tuple[list[float], NDArray | None, float]:
    """Return a centrifugal pump's head polynomial, its efficiency polynomial if it has one, and its run-out rate."""
    _, max_rate = rates
    if pump.curve is None:
        head_unit = LENGTH.unit_size(context.system)
        rate_unit = LOCAL_RATE.unit_size(context.system)
        head = [stages * head_unit * value / rate_unit**power for power, value in enumerate(pump.stage_head or ())]
        efficiency_curve = None
        last_known_rate = np.inf
        key = "stage_head"
        remedy = "give its coefficients in rising powers of the rate, the shut-off head first"
    else:
        stage = _read_stage_curves(context, pump, context.resolve_path(pump.curve), stages, rates)
        head = (stages * stage.head).tolist()
        efficiency_curve = stage.efficiency
        last_known_rate = max(*stage.rates, max_rate)
        key = "curve"
        remedy = "add points up to shut-off, or lower max_rate"
    runout = min(network.find_runout(head, max_rate), last_known_rate)
    if runout < max_rate:
        shown = LOCAL_RATE.format_value(runout, context.system)
        raise context.error(f"{key} stops giving head near {shown}, below max_rate; {remedy}")
    return head, efficiency_curve, runout


def _find_best_rate(efficiency_curve: NDArray | None, min_rate: float, max_rate: float) -> float:
    """Return the rate of best efficiency within the envelope, or the envelope's middle if there is no such curve."""
    # The viscosity parameter divides by this rate, so the search stays above zero.
    rates = np.linspace(max(min_rate, max_rate / 100), max_rate, _BEST_RATE_SAMPLES)
    if efficiency_curve is None:
        return rates[_BEST_RATE_SAMPLES // 2]
    return rates[np.argmax(Polynomial(efficiency_curve)(rates))]


def _read_centrifugal(context: InputContext, pump: PumpTable) -> PumpSpec:
    """Read a centrifugal pump, whose head comes from polynomial coefficients or from a vendor's sheet."""
    if (pump.stage_head is None) == (pump.curve is None):
        raise context.error("a centrifugal pump needs either stage_head or the file of a curve; give one of the two")
    assert pump.stages is not None
    min_rate, _ = context.read_bounds(pump, "_rate", LOCAL_RATE, minimum=0)
    max_rate = context.read_positive(pump, "max_rate", LOCAL_RATE)
    reference_frequency, frequencies = _read_frequencies(context, pump)
    head, efficiency_curve, runout = _read_centrifugal_curves(context, pump, pump.stages, (min_rate, max_rate))
    efficiency = _read_efficiency(context, pump, _DEFAULT_EFFICIENCY if efficiency_curve is None else 1.0)

    best_rate = _find_best_rate(efficiency_curve, min_rate, max_rate)
    viscosity_parameter = 0.0
    if pump.viscosity_derating:
        stage_head = Polynomial(head)(best_rate) / pump.stages
        viscosity_parameter = network.compute_viscosity_parameter(best_rate, stage_head, reference_frequency)
    model = network.CentrifugalPumps(
        head=np.array(head),
        runout=runout,
        reference_frequency=reference_frequency,
        efficiency=efficiency,
        efficiency_curve=efficiency_curve,
        derating_data=np.array([best_rate, viscosity_parameter]),
    )
    envelope = {"pump_frequency": frequencies, "pump_reference_rate": (min_rate, max_rate), "pump_head": (0.0, np.inf)}
    return _complete_spec(context, pump, model, envelope, _TYPICAL_RATE_FACTOR * max_rate)


def _read_progressing_cavity(context: InputContext, pump: PumpTable) -> PumpSpec:
    """Read a progressing-cavity pump, whose slip follows from its volumetric efficiency in a test with water."""
    reference_frequency, (min_frequency, max_frequency) = _read_frequencies(context, pump)
    displacement = context.read_positive(pump, "displacement", _DISPLACEMENT)
    reference_speed = context.read_positive(pump, "reference_speed", _SPEED)
    volumetric_efficiency = context.read_fraction(pump, "volumetric_efficiency")
    # Without slip, the pump's rate would not determine its pressure rise.
    if not 0 < volumetric_efficiency < 1:
        raise context.error(
            f"volumetric_efficiency is {volumetric_efficiency:.0%}; give a value above 0 and below 100 %, "
            "from a test with water at reference_speed and rated_pressure_rise"
        )
    model = ProgressingCavityPumps(
        displacement=displacement,
        reference_speed=reference_speed,
        reference_frequency=reference_frequency,
        rated_rise=context.read_positive(pump, "rated_pressure_rise", PRESSURE),
        rated_slip=(1 - volumetric_efficiency) * displacement * reference_speed,
        friction_torque=context.read(pump, "friction_torque", _TORQUE, minimum=0),
        drive_efficiency=_read_efficiency(context, pump, 1.0),
    )
    envelope = {"pump_frequency": (min_frequency, max_frequency), "pump_head": (0.0, model.rated_head)}
    return _complete_spec(context, pump, model, envelope, typical_rate=model.compute_theoretical_rate(max_frequency))


_PUMP_KINDS = {
    "centrifugal": _PumpKind(
        _read_centrifugal,
        required_keys=("stages", "min_rate", "max_rate"),
        optional_keys=("stage_head", "curve", "viscosity_derating"),
    ),
    "progressing-cavity": _PumpKind(
        _read_progressing_cavity,
        required_keys=(
            "displacement",
            "reference_speed",
            "rated_pressure_rise",
            "volumetric_efficiency",
            "friction_torque",
        ),
    ),
}
"""The kinds of pump, by the value of the key `kind`."""


def _check_keys(context: InputContext, pump: PumpTable) -> None:
    """Raise `InputError` if a pump has a key of another kind of pump, or lacks one that its own kind requires."""
    own = _PUMP_KINDS[pump.kind]
    given = {key for key in pump.model_fields_set if getattr(pump, key) is not None}
    not_own = given.difference(own.required_keys, own.optional_keys)
    for name, other in _PUMP_KINDS.items():
        for key in (*other.required_keys, *other.optional_keys):
            if key in not_own:
                raise context.error(
                    f"{key} is a key of a {name} pump, and this pump is {pump.kind}; "
                    f'remove {key}, or write kind = "{name}"'
                )
    for key in own.required_keys:
        if key not in given:
            raise context.error(f"{key} is missing, and a {pump.kind} pump needs it; add {key}")


def read_pump(context: InputContext, pump: PumpTable) -> PumpSpec:
    """Validate one pump of any kind, and return its model, its frequency and the limits of its envelope."""
    _check_keys(context, pump)
    return _PUMP_KINDS[pump.kind].read(context, pump)
