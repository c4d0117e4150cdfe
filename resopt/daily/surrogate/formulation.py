"""A daily study as a `Model`: the balances, the routing and the limits between its routes' pieces."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import UNNAMED, Bounds, Model, Ports, Rows
from resopt.daily.surrogate.fit import PRESSURE_SCALE, SHARED, Surrogate
from resopt.daily.surrogate.route_constraints import label_of
from resopt.daily.surrogate.route_physics import Column
from resopt.daily.surrogate.route_quantities import Key
from resopt.daily.surrogate.routes import Junction
from resopt.problem import QUANTITIES

Terms = list[tuple[int, float]]
_OIL, _LEAVING_GAS = {"liquid": 1.0, "water": -1.0}, {"gas": 1.0, "lift": 1.0}
_PHASES: dict[str, dict[str, float]] = {
    "oil": _OIL,
    "water": {"water": 1.0},
    "liquid": {"liquid": 1.0},
    "gas": _LEAVING_GAS,
}


def _columns(rows: list[tuple], *types: type) -> list[NDArray]:
    return [np.array([row[index] for row in rows], own) for index, own in enumerate(types)]


class Statement:
    """The model, and what its labels and its objective mean. The wells in `flowing` have to."""

    def __init__(self, surrogate: Surrogate, flowing: Collection[int]) -> None:
        self.surrogate, self._physics, self._routes = surrogate, surrogate.physics, surrogate.physics.routes
        sampled, study = surrogate.sampled, surrogate.physics.study
        self._own = {each.route: each for each in sampled}
        *edges, self._size = np.cumsum([0, *(1 + len(each.keys) for each in sampled)]).tolist()
        self._switch = dict(zip(self._own, edges, strict=True))
        self._rows: list[tuple[Terms, float, float, int]] = []
        self._bounds: list[tuple] = []
        self._ports: list[tuple] = []
        self._potentials: list[Iterable[float]] = []
        self.pressures: dict[str, int] = {}
        """The variable of each junction's."""
        self.labels: dict[str, int] = {}
        self.units: dict[str, float] = {}
        """What a unit of a limit's row or bound is, in internal units."""

        for node, junction in self._physics.junctions.items():
            self._junction(node, junction)
        by_well = defaultdict(list)
        for index, each in self._own.items():
            by_well[self._routes[index].well].append(index)
            self._outlet(index)
            for rule in each.rules:
                self._bound(index, rule.key, rule.sign, rule.bound, rule.label)
        for well, own in by_well.items():
            if well is not None:
                self._row(self._on(own), high=1)
                if well in flowing:
                    self._row(self._on(own), low=1, label=f'that well "{study.wells[well].name}" stays open')
        if (most := study.daily.routing.max_changes) is not None:
            new = [index for index in self._own if not self._routes[index].open_today]
            self._row(self._on(new), high=most, label=f"the max_changes of the routing ({most})")
        self._totals()

        objective = np.zeros(self._size + len(self._potentials))
        for quantity, price in study.prices.items():
            for variable, value in self._field(quantity):
                objective[variable] += price * value
        self.worth = float(np.abs(objective).max(initial=0.0)) or 1.0
        """Of a unit of the model's objective."""
        entries = [(row, variable, value) for row, (terms, *_) in enumerate(self._rows) for variable, value in terms]
        rows, variables, values = _columns(entries, int, int, float)
        matrix = sparse.csr_array((values, (rows, variables)), (len(self._rows), len(objective)))
        self.model = Model(
            [each.piece for each in sampled],
            np.array(self._potentials).reshape(-1, 2).T,
            Rows(matrix, *_columns([each[1:] for each in self._rows], float, float, int)),
            Bounds(*_columns(self._bounds, int, int, float, int)),
            Ports(*_columns(self._ports, int, int, bool, bool)),
            objective / self.worth,
            np.array([self._pressure_output(index) for index in self._own], int).reshape(-1, 2),
        )

    def _label(self, text: str | None, unit: float) -> int:
        if text is None:
            return UNNAMED
        self.units[text] = unit
        return self.labels.setdefault(text, len(self.labels))

    def _variable(self, route: int, key: Key) -> tuple[int, float]:
        """With its scale."""
        column = self._own[route].keys.index(key)
        return self._switch[route] + 1 + column, self._own[route].scales[column]

    def _on(self, routes: Iterable[int], factor: float = 1.0) -> Terms:
        return [(self._switch[index], factor) for index in routes if index in self._own]

    def _sum(self, routes: Iterable[int], weights: Mapping[str, float], factor: float = 1.0) -> Terms:
        pairs = [
            (index, key) for index in routes if index in self._own for key in weights if key in self._own[index].keys
        ]
        return [(self._variable(*pair)[0], factor * weights[pair[1]] * self._variable(*pair)[1]) for pair in pairs]

    def _row(self, terms: Terms, low: float = -np.inf, high: float = np.inf, label: str | None = None) -> None:
        if terms or not low <= 0 <= high:
            size = max((abs(value) for _, value in terms), default=1.0)
            self._rows.append(
                ([(i, value / size) for i, value in terms], low / size, high / size, self._label(label, size))
            )

    def _bound(self, route: int, key: Key, sign: int, value: float, label: str | None = None) -> None:
        variable, scale = self._variable(route, key)
        self._bounds.append((variable, sign, value / scale, self._label(label, scale)))

    def _potential(self, span: Iterable[float], routes: list[int], key: str) -> int:
        self._potentials.append(span)
        variable = self._size + len(self._potentials) - 1
        self._ports += [(variable, self._variable(index, key)[0], True, True) for index in routes]
        return variable

    def _pressure_output(self, index: int) -> tuple[int, int]:
        """A well has to deliver at least some pressure, and any other route may need at most some."""
        key, sign = ("inlet", -1) if self._routes[index].well is None else ("outlet", 1)
        return self._own[index].keys.index(key), sign

    def _outlet(self, index: int) -> None:
        route = self._routes[index]
        choked = self._physics.throttles[index] is not None and Column.THROTTLE not in self._own[index].columns
        for key, equal in (("outlet", route.well is None or not choked), ("stable", False)):
            if key in self._own[index].keys and route.end in self.pressures:
                self._ports.append((self.pressures[route.end], self._variable(index, key)[0], equal, False))
            elif key in self._own[index].keys and route.well is not None:
                for sign in (-1, 1)[: 1 + equal]:
                    self._bound(index, key, sign, self.surrogate.ranges.pressures[route.end][0])

    def _junction(self, node: str, junction: Junction) -> None:
        physics, inflows, outflows = self._physics, junction.inflows, [i for i in junction.outflows if i in self._own]
        groups = defaultdict[int | str, list[int]](list)
        for index in inflows:
            route = self._routes[index]
            alone = route.well is not None or physics.junctions[route.origin].splits
            groups[route.way if alone else route.origin].append(index)
        ways = junction.ways if junction.splits else [outflows]
        unstoppable = [way for way in ways if not all(self._routes[index].valves for index in way)]
        for way in ways:
            self._row(self._on(way), high=1)
            self._row(self._on(way) + self._on(inflows, -1), high=0)
        for way in unstoppable or [outflows]:
            for group in groups.values():
                self._row(self._on(way) + self._on(group, -1), low=0)
        if not outflows:
            return
        low, high = physics.low[outflows[0]], physics.high[outflows[0]]
        self.pressures[node] = self._potential(
            self.surrogate.ranges.pressures[node] / PRESSURE_SCALE, outflows, "inlet"
        )
        balances = {
            "gas_share": (_LEAVING_GAS, "gas"),
            "water_cut": ({"water": 1.0}, "water"),
            "temperature": ({"heat_out": 1.0}, "heat_in"),
        }
        self._row(self._sum(inflows, {"liquid": 1}) + self._sum(outflows, {"liquid": -1}), 0, 0)
        # The pressure that the streams bring, weighted by their rates, is at least that which they leave at. The ports
        # imply this, but not while switches are fractions, so it tightens the relaxations greatly.
        for push in ("liquid_push", "gas_push"):
            self._row(self._sum(inflows, {f"{push}_out": 1}) + self._sum(outflows, {f"{push}_in": -0.995}), low=0)
        # A share that is the same in every stream is balanced with the liquid.
        for key, column in SHARED.items():
            if high[column] > low[column]:
                self._row(self._sum(inflows, balances[key][0]) + self._sum(outflows, {balances[key][1]: -1}), 0, 0)
                if junction.splits:
                    self._potential(np.array([low[column], high[column]]) / self.surrogate.scales[key], outflows, key)

    def _field(self, quantity: str) -> Terms:
        wells = [index for index in self._own if self._routes[index].well is not None]
        name = quantity[6:].removesuffix("_rate")
        if name == "handled_gas":
            return self._field("field_gas_rate") + self._field("field_lift_gas_rate")
        if name in ("lift_gas", "power"):
            return self._sum(self._own, {name.removesuffix("_gas"): 1})
        return self._sum(wells, {"gas": 1} if name == "gas" else _PHASES[name])

    def _totals(self) -> None:
        """The limits on the field and at the separators."""
        physics, names = self._physics, self._physics.study.names
        for limit in physics.study.limits:
            axis, level = QUANTITIES[limit.quantity].axis, limit.bound
            name = names[axis][limit.element] if axis else None
            arriving = (
                [index for index in self._own if self._routes[index].end == name] if name in names["separator"] else []
            )
            if axis is None and limit.quantity != "field_injection_rate":
                terms = self._field(limit.quantity)
            elif axis == "separator":
                terms = self._sum(arriving, _PHASES[limit.quantity.split("_")[1]])
            elif limit.quantity == "node_pressure" and arriving:
                # A separator's is fixed, so nothing may flow to one that breaks the limit.
                excess = limit.sign * (self.surrogate.ranges.pressures[name or ""][0] - limit.bound)
                terms, level = self._on(arriving, limit.sign) * bool(excess > 0), 0
            elif limit.quantity == "node_temperature" and arriving:
                oil, water, gas = -limit.bound * physics.heat_capacities
                terms = self._sum(
                    arriving, {"heat_out": 1, "liquid": oil, "water": water - oil, "gas": gas, "lift": gas}
                )
                level = 0
            else:
                continue
            self._row(terms, *((level, np.inf) if limit.sign < 0 else (-np.inf, level)), label_of(physics, limit))
            if limit.quantity == "node_temperature":
                self.units[label_of(physics, limit)] = np.nan
