"""A study's network, and the limits that its equipment brings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import network
from reservoir import Liquid, in_region
from resopt._model import Model
from resopt.control._quantities import Facilities
from resopt.io._units import FRACTION, FREQUENCY, LENGTH, LOCAL_RATE, PRESSURE
from resopt.io.study._place import Place
from resopt.io.study._schema import Choke, Element, Network, Pipe, Pump


class Bounds(NamedTuple):
    """The range of one element's quantity."""

    quantity: str
    element: int
    low: float
    high: float


class Gathering(NamedTuple):
    """A network with, for each kind of element, its names and the model's wells that it serves."""

    facilities: Facilities
    names: dict[str, tuple[str, ...]]
    serves: dict[str, NDArray]
    bounds: list[Bounds]


def _repeated(place: Place, kind: str, elements: Sequence[Element], wells: Sequence[str]) -> list[tuple[Place, Any]]:
    result: dict[str, tuple[Place, Element]] = {}
    for element in elements:
        chosen = place.at(f'{kind} "{element.name}"').select(element.wells, wells, "well") if element.wells else [None]
        for well in chosen:
            texts = {key: getattr(element, key) for key in ("name", "inlet", "outlet")}
            if well is not None:
                texts = {key: text.replace("{well}", wells[well]) for key, text in texts.items()}
            here = place.at(f'{kind} "{texts["name"]}"')
            if well is None and any("{well}" in text for text in texts.values()):
                raise here.error("uses {well}, but names no wells; add the key wells")
            if texts["name"] in result:
                raise here.error(f"there are two {kind}s of this name; rename one, or put {{well}} in the name")
            result[texts["name"]] = here, element.model_copy(update=texts)
    return list(result.values())


def _pipe(place: Place, element: Element) -> tuple[float, float, float, float]:
    if not isinstance(element, Pipe):
        return 0.0, 1.0, 0.0, 0.0
    length, diameter = (place.positive(element, key, LENGTH) for key in ("length", "diameter"))
    rise, roughness = place.read(element, "rise", LENGTH), place.read(element, "roughness", LENGTH, least=0)
    if abs(rise) > length * (1 + 1e-9):
        raise place.error(f"rise ({element.rise}) is more than the length ({element.length}); correct one")
    if diameter > 3 or roughness > diameter / 20:
        shown = [LENGTH.show(value, place.system) for value in (diameter, roughness)]
        raise place.error(
            f'a diameter of {shown[0]} with a roughness of {shown[1]} is no pipe; add units, like "76 mm"'
        )
    return length, diameter, rise, roughness


def _pump(place: Place, index: int, pump: Pump, terms: int) -> tuple[list[float], list[Bounds]]:
    rates = place.bounds(pump, "_rate", LOCAL_RATE, least=0)
    reference = place.positive(pump, "reference_frequency", FREQUENCY)
    frequencies = place.bounds(pump, "_frequency", FREQUENCY, least=reference / 8)
    efficiency = place.positive(pump, "efficiency", FRACTION)
    if efficiency > 1:
        raise place.error(f'efficiency is {efficiency:.0%}; for {efficiency:g} per cent, write "{efficiency:g} %"')
    metres, rate = LENGTH.size(place.system), LOCAL_RATE.size(place.system)
    head = [pump.stages * metres * value / rate**power for power, value in enumerate(pump.stage_head)]
    runout = network.trusted_rate(head, place.positive(pump, "max_rate", LOCAL_RATE))
    if runout < rates[1]:
        raise place.error(
            f"stage_head stops giving head near {LOCAL_RATE.show(runout, place.system)}, below max_rate; "
            "give its coefficients in rising powers of the rate, the shut-off head first"
        )
    bounds = [
        Bounds("pump_frequency", index, *frequencies),
        Bounds("pump_reference_rate", index, *rates),
        Bounds("pump_head", index, 0.0, np.inf),
        Bounds("pump_intake_pressure", index, 0.0, np.inf),
    ]
    return [*head, *[0.0] * (terms - len(head)), runout, reference, efficiency], bounds


def _choke(place: Place, index: int, choke: Choke) -> list[Bounds]:
    low, high = place.bounds(choke, "_pressure_drop", PRESSURE, least=0)
    if choke.pressure_drop is None:
        return [Bounds("choke_pressure_drop", index, max(low, 0.0), high)]
    if np.isfinite([low, high]).any():
        raise place.error("a fixed pressure_drop has no bounds; remove it, or remove them")
    return []


def _liquids(place: Place, model: Model, wells: NDArray) -> tuple[Liquid, Liquid]:
    """The oil and the water of the network's wells."""
    fluid = model._reservoir.fluid
    if fluid.oil.region is None:
        return fluid.oil, fluid.water
    regions = np.asarray(fluid.oil.region)[np.asarray(model._reservoir.completions.cell)[wells, -1]]
    if (other := regions != regions[0]).any():
        raise place.error(
            f'"{model.wells[wells[0]]}" and "{model.wells[wells[np.argmax(other)]]}" are in different PVT regions, '
            "and the mixing of oils is not modelled; keep the wells of one region in the network"
        )
    return in_region(fluid.oil, regions[0]), in_region(fluid.water, regions[0])


def read_network(place: Place, spec: Network, model: Model, injects: NDArray) -> Gathering:
    """`injects` says of each well whether it ever does."""
    kinds = {kind: _repeated(place, kind, getattr(spec, f"{kind}s"), model.wells) for kind in ("pipe", "pump", "choke")}
    elements = [(kind, *entry) for kind, entries in kinds.items() for entry in entries]
    drops = [
        here.read(e, "pressure_drop", PRESSURE, least=0) if kind == "choke" else np.nan for kind, here, e in elements
    ]
    edges = [
        network.Edge(f'{kind} "{element.name}"', element.inlet, element.outlet, kind != "pipe" and np.isnan(drop))
        for (kind, _, element), drop in zip(elements, drops, strict=True)
    ]
    separators = [separator.name for separator in spec.separators]
    if clash := [name for name in separators if name in model.wells or separators.count(name) > 1]:
        raise place.error(f'separator "{clash[0]}" shares its name with a well or another separator; rename it')
    ends = {node for edge in edges for node in (edge.inlet, edge.outlet)}
    wells = np.array([index for index, name in enumerate(model.wells) if name in ends], int)
    if injects[wells].any():
        raise place.error(
            f'"{model.wells[wells[np.argmax(injects[wells])]]}" is an injector; only producers can be in the network'
        )
    try:
        nodes, topology = network.analyse(edges, [model.wells[index] for index in wells], separators)
    except network.TopologyError as error:
        raise place.error(str(error)) from None

    terms = max((len(pump.stage_head) for pump in spec.pumps), default=1)
    pumps = [_pump(here, index, pump, terms) for index, (here, pump) in enumerate(kinds["pump"])]
    table = np.array([values for values, _ in pumps]).reshape(len(pumps), terms + 3).T
    bounds = [entry for _, entries in pumps for entry in entries]
    bounds += [entry for index, (here, choke) in enumerate(kinds["choke"]) for entry in _choke(here, index, choke)]
    edges_of = {kind: np.flatnonzero([entry[0] == kind for entry in elements]) for kind in kinds}
    pressures = [place.at(f'separator "{s.name}"').positive(s, "pressure", PRESSURE) for s in spec.separators]
    built = network.Network(
        topology,
        network.Pipes(*np.array([_pipe(here, element) for _, here, element in elements]).T),
        np.nan_to_num(drops),
        network.Pumps(table[:terms], *table[terms:]),
        edges_of["pump"],
        np.array(pressures),
        *_liquids(place, model, wells),
    )

    in_model = np.eye(len(model.wells))[wells]
    by_node = np.zeros((len(nodes), len(wells)))
    by_node[topology.inlet], by_node[len(wells) : len(wells) + len(separators)] = topology.carries, topology.delivers
    serves = {kind: topology.carries[index] for kind, index in edges_of.items()}
    serves |= {"node": by_node, "separator": topology.delivers}
    names = {kind: tuple(element.name for _, element in entries) for kind, entries in kinds.items()}
    return Gathering(
        Facilities(built, wells, edges_of["pipe"], edges_of["choke"]),
        names | {"node": nodes, "separator": tuple(separators)},
        {kind: matrix @ in_model > 0 for kind, matrix in serves.items()},
        bounds,
    )
