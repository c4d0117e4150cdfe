"""Variations on a long-term study, for the tests of the solvers."""

import resopt
from resopt.api.wrapper import unwrap, wrap

SAME_OPTIMUM = 3e-4
"""Two searches agree on the objective within this share. Each may use a different part of the 0.1 % on limits."""
COARSE_BLOCKS = 30
"""A third of the small deck's 90 cells, which is the finest coarse model that the search allows."""
MANY_STEPS = {"steps": ["144*5 d"], "period_steps": ["4*36"]}
"""A time table with the small study's horizon and periods, but with steps so short that a coarse model merges them."""


def with_changes(study: resopt.Study, table: str, index: int, **changes) -> resopt.Study:
    """Return the study with other values in one entry of a table such as "controls"."""
    entries = list(study.settings[table])
    entries[index] = entries[index] | changes
    return study.replace(**{table: entries})


def with_limits(study: resopt.Study, *limits) -> resopt.Study:
    """Return the study with more limits."""
    return study.replace(limits=[*study.settings["limits"], *limits])


def with_risk_measure(study: resopt.Study, measure: str) -> resopt.Study:
    """Return the sample ensemble under another risk measure, with no realisation held out."""
    table = {key: study.settings["ensemble"][key] for key in ("includes", "weights")} | {"measure": measure}
    return study.replace(ensemble=table | ({"tail": 0.5} if measure == "cvar" else {}))


def split_realisations(study: resopt.Study) -> list[resopt.Study]:
    """Return a study of one reservoir for each realisation of an ensemble."""
    data = unwrap(study)
    return [wrap(resopt.Study, data.build_single_model_study().replace(model=model)) for model in data.ensemble.models]
