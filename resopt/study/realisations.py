"""The models of an ensemble: from a deck with some includes swapped, or from Python."""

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

import reservoir
from resopt.core.errors import InputError, suggestion
from resopt.deck import read_model
from resopt.problem import ModelData
from resopt.schema import Place

Includes = Mapping[str, Sequence[str]]
"""For a file that the deck includes, the files or patterns that take its place."""
_ARRAYS = ("porosity", "permeability")


def _in_natural_order(name: str) -> list:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _files(place: Place, folder: Path, patterns: Sequence[str]) -> list[str]:
    files = []
    for pattern in (pattern.replace("\\", "/") for pattern in patterns):
        found = [pattern] if os.path.isfile(folder / pattern) else glob.glob(pattern, root_dir=folder)
        if not found:
            raise place.error(f'no file matches "{pattern}" in {folder}; give paths from the deck\'s folder')
        # A folder that lacks the file is a realisation gone missing, not one fewer.
        within, _, name = pattern.rpartition("/")
        if not glob.has_magic(name) and within:
            for each in sorted(glob.glob(within + "/", root_dir=folder), key=_in_natural_order):
                if not (folder / each / name).is_file():
                    raise place.error(f"{folder / each} has no {name}; restore it, or list the files to use")
        files += sorted((Path(file).as_posix() for file in found), key=_in_natural_order)
    if twice := [file for file in files if files.count(file) > 1]:
        raise place.error(f'"{twice[0]}" is given twice; give each once, and use weights')
    return files


def _names(files: list[str]) -> list[str]:
    """The parts of the paths in which they differ."""
    paths = [file.split("/") for file in files]
    if len({path[-1] for path in paths}) == len({Path(path[-1]).stem for path in paths}):
        paths = [[*path[:-1], Path(path[-1]).stem] for path in paths]
    for end in (0, -1):
        while min(map(len, paths)) > 1 and len({path[end] for path in paths}) == 1:
            for path in paths:
                path.pop(end)
    return ["/".join(path) for path in paths]


def swaps_of(place: Place, deck: Path, includes: Includes) -> dict[str, dict[str, Path]]:
    """By realisation, the file for each include."""
    files = {name: _files(place.at(f'includes: "{name}"'), deck.parent, given) for name, given in includes.items()}
    (first, names), *others = ((name, _names(paths)) for name, paths in files.items())
    for other, theirs in others:
        if [re.findall(r"\d+", name) for name in theirs] != [re.findall(r"\d+", name) for name in names]:
            raise place.error(
                f'includes: the {len(names)} files for "{first}" and the {len(theirs)} for "{other}" are not numbered '
                "alike; give each realisation one of each"
            )
    return {name: {key: deck.parent / files[key][index] for key in files} for index, name in enumerate(names)}


def _sharing(model: ModelData, base: ModelData) -> ModelData:
    """The model with the base's arrays wherever they are equal, so that each realisation costs only what it changes."""

    def shared(own: Any, other: Any) -> Any:
        if len({jax.tree.structure(own), jax.tree.structure(other)}) > 1:
            return own
        return jax.tree.map(lambda a, b: b if np.array_equal(a, b, equal_nan=True) else a, own, other)

    names = ("reservoir", "schedule", "at_centres")
    model = replace(model, **{name: shared(getattr(model, name), getattr(base, name)) for name in names})
    texts = [[[(k.name, [r.text for r in k.records]) for k in step] for step in m.events] for m in (model, base)]
    if texts[0] == texts[1]:
        return replace(model, events=base.events)
    remark = "the realisations differ in their SCHEDULE sections; the exported plan has the keywords of the first"
    return replace(model, warnings=(*model.warnings, remark))


def from_includes(place: Place, base: ModelData, includes: Includes) -> dict[str, ModelData]:
    """The base's deck, read once for each realisation."""
    if base.reading is None:
        raise place.error("includes need a model that was read from a deck; give realisations instead")
    models, told = {}, set(base.warnings)
    for name, swaps in swaps_of(place, Path(base.source), includes).items():
        try:
            same = base.reading.swaps == swaps
            models[name] = (
                base if same else _sharing(read_model(Path(base.source), base.reading._replace(swaps=swaps)), base)
            )
        except InputError as error:
            raise InputError(f'realisation "{name}": {error}') from None
        for text in [text for text in models[name].warnings if text not in told]:
            warnings.warn(f'realisation "{name}": {text}', stacklevel=1)
            told.add(text)
    return models


def _with_rock(place: Place, base: ModelData, arrays: Mapping[str, Any]) -> ModelData:
    data, changes = base.reservoir, {}
    active = np.asarray(data.grid.active)
    for name, given in arrays.items():
        if name not in _ARRAYS:
            raise place.error(f'"{name}" cannot be given as an array; {suggestion(str(name), _ARRAYS)}')
        own = getattr(base, name)
        try:
            values = np.asarray(given, float)
        except (TypeError, ValueError):
            raise place.error(f"{name} is not an array of numbers; give one of the shape {own.shape}") from None
        if values.shape != own.shape:
            raise place.error(f"{name} has the shape {values.shape}; give the shape {own.shape}")
        own = np.asarray(getattr(data.rock, name))
        values = np.where(active, values.reshape(own.shape), own)
        sound = (values > 0) & (values <= 1) if name == "porosity" else (values >= 0) & np.isfinite(values)
        if len(wrong := np.argwhere(active & ~sound & (values != own))):
            k, j, i = np.unravel_index(wrong[0, -1], base.shape)
            remedy = "above 0 and at most 1" if name == "porosity" else "finite and at least 0"
            raise place.error(
                f"{name} is {values[tuple(wrong[0])]:g} in cell ({i + 1}, {j + 1}, {k + 1}); make it {remedy}"
            )
        changes[name] = values
    rock, grid, cells = jax.device_get((data.rock._replace(**changes), data.grid, data.completions.cell))
    hierarchy = reservoir.coarsen(grid, rock.permeability, cells) if "permeability" in changes else data.hierarchy
    rock, hierarchy = jax.device_put((data.rock._replace(**changes), hierarchy))
    return replace(base, reservoir=replace(data, rock=rock, hierarchy=hierarchy), reading=None)


def from_python(place: Place, base: ModelData, given: Any) -> dict[str, ModelData]:
    """Each is a model, or some arrays to put in the base's. Those of a sequence are numbered from 1."""
    if not isinstance(given, Mapping | Sequence) or isinstance(given, str) or not given:
        raise place.error("realisations must be a list that is not empty, or a dictionary of them by name")
    models = {}
    for name, each in given.items() if isinstance(given, Mapping) else enumerate(given, 1):
        here = place.at(f'realisation "{name}"')
        if not isinstance(each, ModelData | Mapping):
            raise here.error(f'is a {type(each).__name__}; give a Model, or arrays like {{"permeability": values}}')
        models[str(name)] = _sharing(each, base) if isinstance(each, ModelData) else _with_rock(here, base, each)
    return models
