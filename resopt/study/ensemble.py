"""The `[ensemble]` of a long-term study: its realisations, their weights, and the risk measure that is maximised."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggest_name
from resopt.core.units import FRACTION
from resopt.problem import ModelData, RiskMeasure
from resopt.schema import EnsembleTable, InputContext
from resopt.study.realisations import Includes, build_python_realisations, read_deck_realisations

_DEFAULT_DEVIATIONS = 1.0
"""The standard deviations that "mean_less_deviation" takes from the mean, unless the study says otherwise."""
_DEFAULT_TAIL = 0.2
"""The worst fraction of the weight over which "cvar" averages, unless the study says otherwise."""


class EnsembleOrigin(NamedTuple):
    """The inputs from which an ensemble's models were made, kept so that a changed study need not read them again."""

    base_model: ModelData
    """The study's own model."""
    includes: Includes
    """The key `includes` of `[ensemble]`, which is empty if the realisations came from Python."""
    realisations: Any
    """The argument `realisations` of `Study`, or None if the realisations came from includes."""


class StudyEnsemble(NamedTuple):
    """The validated realisations of a long-term study, with the risk measure that combines their objectives."""

    names: tuple[str, ...]
    """The name of each realisation."""
    models: tuple[ModelData, ...]
    """The reservoir model of each realisation."""
    risk: RiskMeasure
    """The risk measure, with weights that sum to one over all realisations, the held-out ones included."""
    is_held_out: NDArray
    """By realisation: whether it is left out of the optimisation, and only simulated before and after."""
    drops_failed: bool
    """Whether the run goes on without a realisation that cannot be simulated."""
    risk_description: str
    """The risk measure in words, like "mean of the worst 20 %"."""
    origin: EnsembleOrigin
    """The inputs from which the models were made."""


def _read_weights(context: InputContext, stated: Any, names: tuple[str, ...]) -> NDArray:
    """Return the realisations' weights, scaled to sum to one, from a list, a dictionary by name, or None for equal."""
    if isinstance(stated, Mapping):
        for name in set(stated) - set(names):
            raise context.error(f'weights: there is no realisation "{name}"; {suggest_name(name, names)}')
        stated = [stated[name] for name in names if name in stated]
    weights = np.ones(len(names)) if stated is None else np.array(stated, float)
    if len(weights) != len(names):
        raise context.error(f"weights has {len(weights)} values; give one for each of the {len(names)} realisations")
    return weights / weights.sum()


def _read_risk_measure(context: InputContext, table: EnsembleTable, weights: NDArray) -> tuple[RiskMeasure, str]:
    """Return the risk measure that an `[ensemble]` table states, and its description in words."""
    for key, measure in (("deviations", "mean_less_deviation"), ("tail", "cvar")):
        if getattr(table, key) is not None and table.measure != measure:
            raise context.error(f'{key} goes with measure = "{measure}"; set that measure, or remove {key}')
    if table.measure == "mean_less_deviation":
        deviations = _DEFAULT_DEVIATIONS if table.deviations is None else table.deviations
        return RiskMeasure(weights, deviations=deviations), f"mean less {deviations:g} times the standard deviation"
    if table.measure == "cvar":
        tail = context.read(table, "tail", FRACTION, _DEFAULT_TAIL)
        if not 0 < tail <= 1:
            raise context.error(f'tail is {tail:g}; give the share of the worst outcomes to average, like "20 %"')
        return RiskMeasure(weights, tail=tail), f"mean of the worst {100 * tail:g} %"
    if table.measure == "worst":
        return RiskMeasure(weights, tail=0.0), "worst case"
    return RiskMeasure(weights), "mean"


def _load_models(context: InputContext, origin: EnsembleOrigin, previous: StudyEnsemble | None) -> dict[str, ModelData]:
    """Return the realisations' models by name, reusing those of a previous ensemble that has the same origin."""
    if (
        previous is not None
        and previous.origin.base_model is origin.base_model
        and previous.origin.includes == origin.includes
        and previous.origin.realisations is origin.realisations
    ):
        return dict(zip(previous.names, previous.models, strict=True))
    if origin.includes:
        return read_deck_realisations(context, origin.base_model, origin.includes)
    return build_python_realisations(context, origin.base_model, origin.realisations)


def _check_matches_base(context: InputContext, name: str, model: ModelData, base_model: ModelData) -> None:
    """Raise `InputError` unless a realisation has the wells, units, start date and grid shape of the base model."""
    differences = {
        "wells": model.wells != base_model.wells,
        "units": model.units != base_model.units,
        "start date": model.start != base_model.start,
        "DIMENS": model.shape != base_model.shape,
        "gas": (model.reservoir.fluid.has_gas, model.can_have_free_gas)
        != (base_model.reservoir.fluid.has_gas, base_model.can_have_free_gas),
    }
    for subject, differs in differences.items():
        if differs:
            raise context.error(
                f'realisation "{name}" differs from the first model in its {subject}; make them the same'
            )


def read_ensemble(
    context: InputContext,
    table: EnsembleTable | None,
    base_model: ModelData,
    realisations: Any,
    previous: StudyEnsemble | None,
) -> StudyEnsemble | None:
    """Read and check a study's ensemble, or return None if the study has none.

    Args:
        context: The location of the `[ensemble]` table.
        table: That table, if the study has one.
        base_model: The study's own model, from which the realisations differ.
        realisations: The realisations that were given from Python, or None.
        previous: The ensemble of the study from which this one is derived. Its models are reused if they were made
            from the same inputs.
    """
    if table is None and realisations is None:
        return None
    table = table or EnsembleTable()
    if bool(table.includes) == (realisations is not None):
        raise context.error("give the realisations once: by includes, or from Python by realisations")
    origin = EnsembleOrigin(base_model, table.includes, realisations)
    models = _load_models(context, origin, previous)
    for name, model in models.items():
        _check_matches_base(context, name, model, base_model)
    names = tuple(models)
    held_out_indices = context.at("held_out").select(table.held_out or (), names, "realisation")
    is_left_out = np.isin(np.arange(len(names)), held_out_indices)
    if is_left_out.all():
        raise context.error("held_out leaves no realisation to optimise for; hold out fewer")
    risk, description = _read_risk_measure(context, table, _read_weights(context, table.weights, names))
    return StudyEnsemble(
        names=names,
        models=tuple(models.values()),
        risk=risk,
        is_held_out=is_left_out,
        drops_failed=table.on_failure == "drop",
        risk_description=description,
        origin=origin,
    )
