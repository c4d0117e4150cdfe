"""The reservoir models of an ensemble: from a deck with some include files replaced, or from Python objects."""

import glob
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from resopt.core.errors import InputError, suggest_name
from resopt.deck import read_model
from resopt.problem import ModelData
from resopt.schema import InputContext

Includes = Mapping[str, Sequence[str]]
"""For each file that the deck includes, the paths or glob patterns of the files that take its place."""
_ROCK_ARRAYS = ("porosity", "permeability")
"""The arrays by which a realisation may be given from Python."""


def _natural_sort_key(name: str) -> list:
    """Return a sort key that compares the digits in a name as numbers, so that "PERM-2" comes before "PERM-10"."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _check_no_folder_lacks_file(context: InputContext, deck_folder: Path, pattern: str) -> None:
    """For a pattern like "realization-*/PERM.INC", raise `InputError` if a matching folder lacks the file.

    Such a folder is a realisation that has gone missing, and should not silently make the ensemble smaller.
    """
    folder_pattern, _, file_name = pattern.rpartition("/")
    if glob.has_magic(file_name) or not folder_pattern:
        return
    for folder in sorted(glob.glob(folder_pattern + "/", root_dir=deck_folder), key=_natural_sort_key):
        if not (deck_folder / folder / file_name).is_file():
            raise context.error(f"{deck_folder / folder} has no {file_name}; restore it, or list the files to use")


def _expand_patterns(context: InputContext, deck_folder: Path, patterns: Sequence[str]) -> list[str]:
    """Return the files that some paths or glob patterns match, from the deck's folder, in natural order by pattern."""
    files = []
    for written in patterns:
        pattern = written.replace("\\", "/")
        matches = [pattern] if os.path.isfile(deck_folder / pattern) else glob.glob(pattern, root_dir=deck_folder)
        if not matches:
            raise context.error(f'no file matches "{pattern}" in {deck_folder}; give paths from the deck\'s folder')
        _check_no_folder_lacks_file(context, deck_folder, pattern)
        files += sorted((Path(file).as_posix() for file in matches), key=_natural_sort_key)
    for file in files:
        if files.count(file) > 1:
            raise context.error(f'"{file}" is given twice; give each file once, and use weights')
    return files


def _name_realisations(files: list[str]) -> list[str]:
    """Return a name for each file's realisation: its path without the leading and trailing parts that all share.

    The file's extension is left out too, unless it is what tells two files apart.
    """
    paths = [file.split("/") for file in files]
    if len({path[-1] for path in paths}) == len({Path(path[-1]).stem for path in paths}):
        paths = [[*path[:-1], Path(path[-1]).stem] for path in paths]
    for end in (0, -1):
        while min(map(len, paths)) > 1 and len({path[end] for path in paths}) == 1:
            for path in paths:
                path.pop(end)
    return ["/".join(path) for path in paths]


def find_include_files(context: InputContext, deck: Path, includes: Includes) -> dict[str, dict[str, Path]]:
    """Return, by realisation name, the file that takes the place of each of the deck's replaced include files.

    The files of several includes are paired in order, and must carry the same numbers in their names.
    """
    files = {
        include: _expand_patterns(context.at(f'includes: "{include}"'), deck.parent, patterns)
        for include, patterns in includes.items()
    }
    first_include, *other_includes = files
    names = _name_realisations(files[first_include])
    for include in other_includes:
        other_names = _name_realisations(files[include])
        if [re.findall(r"\d+", name) for name in other_names] != [re.findall(r"\d+", name) for name in names]:
            raise context.error(
                f'includes: the {len(names)} files for "{first_include}" and the {len(other_names)} for "{include}" '
                "are not numbered alike; give each realisation one file of each kind"
            )
    return {
        name: {include: deck.parent / paths[index] for include, paths in files.items()}
        for index, name in enumerate(names)
    }


def _reuse_equal_leaves(tree: Any, base_tree: Any) -> Any:
    """Return a pytree in which each array that equals the base tree's is replaced by the base tree's own array."""
    if len({jax.tree.structure(tree), jax.tree.structure(base_tree)}) > 1:
        return tree
    return jax.tree.map(
        lambda leaf, base_leaf: base_leaf if np.array_equal(leaf, base_leaf, equal_nan=True) else leaf, tree, base_tree
    )


def _list_schedule_texts(model: ModelData) -> list[list[tuple[str, list[str]]]]:
    """Return the name and the records' texts of each SCHEDULE keyword by report step, without file locations."""
    return [
        [(keyword.name, [record.text for record in keyword.records]) for keyword in keywords]
        for keywords in model.step_keywords
    ]


def _share_base_arrays(model: ModelData, base_model: ModelData) -> ModelData:
    """Return a model that uses the base model's arrays wherever they are equal, so that only differences take memory.

    A model whose SCHEDULE section differs from the base model's gets a warning.
    """
    model = replace(
        model,
        reservoir=_reuse_equal_leaves(model.reservoir, base_model.reservoir),
        schedule=_reuse_equal_leaves(model.schedule, base_model.schedule),
        initial_at_centres=_reuse_equal_leaves(model.initial_at_centres, base_model.initial_at_centres),
    )
    if _list_schedule_texts(model) == _list_schedule_texts(base_model):
        return replace(model, step_keywords=base_model.step_keywords)
    warning = "the realisations differ in their SCHEDULE sections; the exported plan has the keywords of the first"
    return replace(model, warnings=(*model.warnings, warning))


def read_deck_realisations(context: InputContext, base_model: ModelData, includes: Includes) -> dict[str, ModelData]:
    """Read the base model's deck once for each realisation's include files, and return the models by name.

    Each warning that the base model did not give is issued once, for the first realisation that has it.
    """
    if base_model.read_options is None:
        raise context.error("includes need a model that was read from a deck; give realisations instead")
    deck = Path(base_model.source)
    models = {}
    issued_warnings = set(base_model.warnings)
    for name, include_files in find_include_files(context, deck, includes).items():
        if base_model.read_options.replacements == include_files:
            models[name] = base_model
            continue
        try:
            model = read_model(deck, base_model.read_options._replace(replacements=include_files))
        except InputError as error:
            raise InputError(f'realisation "{name}": {error}') from None
        models[name] = _share_base_arrays(model, base_model)
        for text in models[name].warnings:
            if text not in issued_warnings:
                warnings.warn(f'realisation "{name}": {text}', stacklevel=1)
        issued_warnings.update(models[name].warnings)
    return models


def _read_rock_array(context: InputContext, base_model: ModelData, name: str, stated: Any) -> NDArray:
    """Validate a porosity or permeability array, and return it in the simulator's layout.

    Inactive cells keep the base model's values. A value that equals the base model's is accepted whatever it is.
    """
    if name not in _ROCK_ARRAYS:
        raise context.error(f'"{name}" cannot be given as an array; {suggest_name(str(name), _ROCK_ARRAYS)}')
    rock = base_model.reservoir.rock
    is_porosity = name == "porosity"
    shape = (base_model.porosity if is_porosity else base_model.permeability).shape
    try:
        values = np.asarray(stated, float)
    except (TypeError, ValueError):
        raise context.error(f"{name} is not an array of numbers; give one of the shape {shape}") from None
    if values.shape != shape:
        raise context.error(f"{name} has the shape {values.shape}; give the shape {shape}")
    is_active = np.asarray(base_model.reservoir.grid.active)
    base_values = np.asarray(rock.porosity if is_porosity else rock.permeability)
    values = np.where(is_active, values.reshape(base_values.shape), base_values)
    is_valid = (values > 0) & (values <= 1) if is_porosity else (values >= 0) & np.isfinite(values)
    faults = np.argwhere(is_active & ~is_valid & (values != base_values))
    if len(faults):
        k, j, i = np.unravel_index(faults[0, -1], base_model.shape)
        remedy = "above 0 and at most 1" if is_porosity else "finite and at least 0"
        raise context.error(
            f"{name} is {values[tuple(faults[0])]:g} in cell ({i + 1}, {j + 1}, {k + 1}); make it {remedy}"
        )
    return values


def _replace_rock(context: InputContext, base_model: ModelData, arrays: Mapping[str, Any]) -> ModelData:
    """Return the base model with other porosities or permeabilities, and a multigrid hierarchy that suits them."""
    values = {name: _read_rock_array(context, base_model, name, stated) for name, stated in arrays.items()}
    base = base_model.reservoir
    rock = base.rock._replace(
        porosity=values.get("porosity", base.rock.porosity),
        permeability=values.get("permeability", base.rock.permeability),
    )
    levels = base.multigrid_levels
    if "permeability" in values:
        grid, completions, layout = jax.device_get((base.grid, base.completions, base.layout))
        levels = reservoir.build_multigrid_levels(grid, values["permeability"], completions, layout)
    rock, levels = jax.device_put((rock, levels))
    return replace(base_model, reservoir=replace(base, rock=rock, multigrid_levels=levels), read_options=None)


def build_python_realisations(context: InputContext, base_model: ModelData, realisations: Any) -> dict[str, ModelData]:
    """Return the models, by name, of realisations that were given from Python as a list or a dictionary.

    Each realisation is a model, or a dictionary of rock arrays to put in the base model. A list is numbered from 1.
    """
    if not isinstance(realisations, Mapping | Sequence) or isinstance(realisations, str) or not realisations:
        raise context.error("realisations must be a list that is not empty, or a dictionary of them by name")
    named = realisations.items() if isinstance(realisations, Mapping) else enumerate(realisations, 1)
    models = {}
    for name, realisation in named:
        realisation_context = context.at(f'realisation "{name}"')
        if isinstance(realisation, ModelData):
            models[str(name)] = _share_base_arrays(realisation, base_model)
        elif isinstance(realisation, Mapping):
            models[str(name)] = _replace_rock(realisation_context, base_model, realisation)
        else:
            raise realisation_context.error(
                f'is a {type(realisation).__name__}; give a Model, or arrays like {{"permeability": values}}'
            )
    return models
