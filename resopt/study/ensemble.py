"""A study's realisations, with their weights and the measure that is taken of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.errors import suggestion
from resopt.core.units import FRACTION
from resopt.problem import ModelData, Risk
from resopt.schema import Place, study
from resopt.study.realisations import from_includes, from_python


class Ensemble(NamedTuple):
    """Validated."""

    names: tuple[str, ...]
    models: tuple[ModelData, ...]
    risk: Risk
    held_out: NDArray
    may_drop: bool
    measure: str
    """In words."""
    origin: tuple[ModelData, Any, Any]
    """The model, the includes and the realisations from Python that `models` were made of."""


def _weights(place: Place, given: Any, names: tuple[str, ...]) -> NDArray:
    if isinstance(given, Mapping):
        for name in set(given) - set(names):
            raise place.error(f'weights: there is no realisation "{name}"; {suggestion(name, names)}')
        given = [given[name] for name in names if name in given]
    weights = np.ones(len(names)) if given is None else np.array(given, float)
    if len(weights) != len(names):
        raise place.error(f"weights has {len(weights)} values; give one for each of the {len(names)} realisations")
    return weights / weights.sum()


def _risk(place: Place, table: study.Ensemble, weights: NDArray) -> tuple[Risk, str]:
    for key, measure in (("deviations", "mean_less_deviation"), ("tail", "cvar")):
        if getattr(table, key) is not None and table.measure != measure:
            raise place.error(f'{key} goes with measure = "{measure}"; set that, or remove {key}')
    if table.measure == "mean_less_deviation":
        deviations = 1.0 if table.deviations is None else table.deviations
        return Risk(weights, deviations=deviations), f"mean less {deviations:g} times the standard deviation"
    if table.measure == "cvar":
        if not 0 < (tail := place.read(table, "tail", FRACTION, 0.2)) <= 1:
            raise place.error(f'tail is {tail:g}; give the share of the worst outcomes to average, like "20 %"')
        return Risk(weights, tail=tail), f"mean of the worst {100 * tail:g} %"
    return (Risk(weights), "mean") if table.measure == "mean" else (Risk(weights, tail=0.0), "worst case")


def read_ensemble(
    place: Place, table: study.Ensemble | None, base: ModelData, realisations: Any, earlier: Ensemble | None
) -> Ensemble | None:
    """The models of an `earlier` ensemble serve again if they have the same origin."""
    if table is None and realisations is None:
        return None
    table = table or study.Ensemble()
    if bool(table.includes) == (realisations is not None):
        raise place.error("give the realisations once: by includes, or from Python by realisations")
    if earlier and earlier.origin[:2] == (base, table.includes) and earlier.origin[2] is realisations:
        models = dict(zip(earlier.names, earlier.models, strict=True))
    else:
        models = (
            from_includes(place, base, table.includes) if table.includes else from_python(place, base, realisations)
        )
    for name, model in models.items():
        for key, words in (("wells", "wells"), ("units", "units"), ("start", "start date"), ("shape", "DIMENS")):
            if getattr(model, key) != getattr(base, key):
                raise place.error(
                    f'realisation "{name}" differs from the first model in its {words}; make them the same'
                )
    names = tuple(models)
    held_out = np.isin(np.arange(len(names)), place.at("held_out").select(table.held_out or (), names, "realisation"))
    if held_out.all():
        raise place.error("held_out leaves no realisation to optimise for; hold out fewer")
    risk, measure = _risk(place, table, _weights(place, table.weights, names))
    origin = (base, table.includes, realisations)
    return Ensemble(names, tuple(models.values()), risk, held_out, table.on_failure == "drop", measure, origin)
