"""Seeded three-phase decks, in which a reservoir is depleted and then repressurised.

A deck's kind decides its keywords and the sizes of its arrays, so decks of one kind share a compiled simulator. The
seed decides all values, and odd seeds are in field units.
"""

import numpy as np

KINDS = (
    "gas cap",
    "undersaturated",
    "gas injection",
    "water alternating gas",
    "second family of tables",
    "end points",
    "history",
    "groups",
    "lift tables",
    "economic limits",
    "no water",
    "dead oil",
    "arrays and regions",
)
SHAPE = (8, 6, 5)
CELLS = int(np.prod(SHAPE))
_FIELD_UNITS = {
    "length": 0.3048,
    "pressure": 0.06894757293168361,
    "liquid": 0.158987294928,
    "gas": 28.316846592,
    "ratio": 28.316846592 / 0.158987294928,
    "density": 16.018463373960138,
}


def _join(*values):
    return " ".join(f"{value:.8g}" for value in np.concatenate([np.ravel(each) for each in values]))


def _rows(*columns):
    return "\n".join(" " + _join(row) for row in np.column_stack(np.broadcast_arrays(*columns))) + " /\n"


def _array(name, values):
    return f"{name}\n" + _rows(np.broadcast_to(values, SHAPE[::-1]).reshape(-1, SHAPE[0]))


class _Deck:
    """The sections of one deck. Values are drawn in metric units, and divided by the units as they are written."""

    def __init__(self, seed, kind):
        self.random = np.random.default_rng(seed)
        self.kind = kind
        self.is_field = seed % 2 == 1
        for name, size in _FIELD_UNITS.items():
            setattr(self, name, size if self.is_field else 1.0)
        draw = self.random.uniform
        self.top = draw(1500, 2600)
        self.thickness = draw(4, 9)
        self.dip = draw(1, 4)
        self.height = SHAPE[2] * self.thickness + (SHAPE[0] - 1) * self.dip
        self.initial_pressure = draw(170, 280)
        self.solubility = draw(0.35, 0.7)
        self.connate = round(draw(0.1, 0.25), 2) * (kind != "no water")
        self.rate = draw(250, 500) * self.thickness / 6
        self.has_cap = kind not in ("undersaturated", "gas injection", "lift tables")

    def saturated_ratio(self, pressure):
        return self.solubility * 200 * (np.asarray(pressure) / 200) ** 1.1

    def runspec(self):
        phases = {"no water": "OIL\nGAS\nDISGAS", "dead oil": "OIL\nWATER\nGAS"}.get(
            self.kind, "OIL\nWATER\nGAS\nDISGAS"
        )
        regions = 2 if self.kind == "arrays and regions" else 1
        return (
            f"RUNSPEC\nDIMENS\n {_join(SHAPE)} /\n{phases}\n{'FIELD' if self.is_field else 'METRIC'}\n"
            f"TABDIMS\n {regions} {regions} 30 30 1 30 /\nEQLDIMS\n/\nWELLDIMS\n 4 5 3 4 /\nVFPPDIMS\n 9 9 9 9 9 9 /\n"
            "VFPIDIMS\n 9 9 9 /\nSTART\n 1 JAN 2030 /\n" + "ENDSCALE\n/\n" * (self.kind == "end points")
        )

    def grid(self):
        permeability = self.random.uniform(40, 250) * self.random.lognormal(0, 0.7, SHAPE[::-1])
        tops = self.top + self.dip * np.arange(SHAPE[0]) + self.thickness * np.arange(SHAPE[2])[:, None, None]
        arrays = {
            "DX": 70 / self.length,
            "DY": 70 / self.length,
            "DZ": self.thickness / self.length,
            "TOPS": tops / self.length,
            "PORO": self.random.uniform(0.14, 0.26, SHAPE[::-1]),
            "PERMX": permeability,
            "PERMY": permeability,
            "PERMZ": permeability * self.random.uniform(0.03, 0.3),
        }
        return "GRID\n" + "".join(_array(name, values) for name, values in arrays.items())

    def oil_table(self):
        bubble_points = np.array([5, 40, 80, 120, 160, 200, 250, 300, 360])
        ratios = self.saturated_ratio(bubble_points)
        factors = 1.04 + self.random.uniform(0.002, 0.003) * ratios
        viscosities = self.random.uniform(1.5, 5) / (1 + ratios / 50)
        text = ""
        for row, (ratio, pressure, factor, viscosity) in enumerate(
            zip(ratios, bubble_points, factors, viscosities, strict=True)
        ):
            above = np.array([0, 100, 240] if row % 2 == 0 else [0])
            columns = (
                (pressure + above) / self.pressure,
                factor / (1 + 1.4e-4 * above),
                viscosity * (1 + 1e-3 * above),
            )
            text += f" {ratio / self.ratio:.8g}" + _rows(*columns)
        return text + "/\n"

    def gas_table(self):
        pressure = np.array([5, 20, 40, 80, 120, 160, 200, 260, 340, 500])
        z = 1 - 0.0016 * pressure + self.random.uniform(4e-6, 4.6e-6) * pressure**2
        return _rows(pressure / self.pressure, 1.22 * z / pressure * self.ratio, 0.012 + 5e-5 * pressure)

    def curves(self):
        """Return the columns of SWOF and of SGOF."""
        draw = self.random.uniform
        connate = self.connate
        has_capillarity = self.kind in ("gas cap", "second family of tables", "end points", "dead oil")
        share = np.linspace(0, 1, 9)
        sw = np.r_[connate + share * (1 - connate - draw(0.15, 0.3)), 1]
        water = (
            sw,
            np.r_[draw(0.3, 0.7) * share ** draw(2, 3), 1],
            np.r_[0.9 * (1 - share) ** draw(1.5, 3), 0],
            has_capillarity * draw(0.2, 0.8) * ((1 - sw) / (1 - connate)) ** 3 / self.pressure,
        )
        critical = draw(0.02, 0.06)
        sg = np.r_[0, critical + share * (1 - connate - critical - draw(0.1, 0.2)), 1 - connate]
        gas = (
            sg,
            np.r_[0, draw(0.5, 0.8) * share ** draw(1.5, 2.5), 0.9],
            0.9 * np.maximum(1 - sg / sg[-2], 0) ** draw(2, 3.5),
            has_capillarity * draw(0.05, 0.3) * sg**2 / self.pressure,
        )
        return water, gas

    def saturation_tables(self):
        water, gas = self.curves()
        if self.kind == "no water":
            return "SGOF\n" + _rows(*gas)
        if self.kind == "second family of tables":
            so = np.unique(np.round(np.r_[1 - water[0], 1 - self.connate - gas[0]], 8) + 0.0)
            oil = (so, np.interp(1 - so, *water[::2]), np.interp(1 - self.connate - so, *gas[::2]))
            own = f"SWFN\n{_rows(*water[:2], water[3])}SGFN\n{_rows(*gas[:2], gas[3])}"
            return f"STONE2\n{own}SOF3\n{_rows(*np.round(oil, 7))}"
        if self.kind == "arrays and regions":
            other_water, other_gas = self.curves()
            return f"SWOF\n{_rows(*water)}{_rows(*other_water)}SGOF\n{_rows(*gas)}{_rows(*other_gas)}"
        if self.kind == "water alternating gas":
            return f"STONE1\nSWOF\n{_rows(*water)}SGOF\n{_rows(*gas)}"
        if self.kind == "history":
            return f"SWOF\n{_rows(*water)}SLGOF\n{_rows(1 - gas[0][::-1], *(column[::-1] for column in gas[1:]))}"
        return f"SWOF\n{_rows(*water)}SGOF\n{_rows(*gas)}"

    def end_points(self):
        def draw(low, high):
            return self.random.uniform(low, high, SHAPE[::-1]).round(4)

        connate = draw(0.1, 0.25)
        arrays = {"SWL": connate, "SWCR": connate + 0.02, "SGU": 1 - connate, "SGCR": draw(0.02, 0.1)}
        arrays |= {"SOGCR": draw(0.08, 0.2), "KRG": draw(0.8, 1), "KRGR": draw(0.5, 0.75), "KRORG": draw(0.6, 0.85)}
        arrays["PCG"] = draw(0.05, 0.2) / self.pressure
        three_points = self.random.choice(["YES", "NO"])
        return f"SCALECRS\n {three_points} /\n" + "".join(_array(name, values) for name, values in arrays.items())

    def props(self):
        regions = 2 if self.kind == "arrays and regions" else 1
        reference = self.initial_pressure / self.pressure
        densities = [
            _rows([np.array([self.random.uniform(780, 880), 1020, 0.9]) / self.density]) for _ in range(regions)
        ]
        text = "PROPS\nDENSITY\n" + "".join(densities)
        text += "ROCK\n" + f" {_join(reference, 5e-5 * self.pressure)} /\n" * regions
        if self.kind != "no water":
            text += "PVTW\n" + f" {_join(reference, 1.02, 4e-5 * self.pressure, 0.45, 0)} /\n" * regions
        if self.kind == "dead oil":
            text += "PVDO\n" + _rows(np.array([10, 200, 500]) / self.pressure, [1.1, 1.07, 1.04], [2, 2.2, 2.6])
        else:
            text += "PVTO\n" + "".join(self.oil_table() for _ in range(regions))
        text += "PVDG\n" + "".join(self.gas_table() for _ in range(regions)) + self.saturation_tables()
        if self.kind == "end points":
            text += self.end_points()
        if regions > 1:
            layers = np.array([1, 1, 1, 2, 2])[:, None, None]
            text += "REGIONS\n" + _array("PVTNUM", layers) + _array("SATNUM", 1 + np.arange(SHAPE[0]) // 4)
        return text

    def solution(self):
        draw = self.random.uniform
        pressure = self.initial_pressure
        if self.kind == "arrays and regions":
            layer = np.arange(SHAPE[2])[:, None, None]
            arrays = {
                "PRESSURE": (pressure + 0.07 * (self.thickness * layer + self.dip * np.arange(SHAPE[0])))
                / self.pressure,
                "SWAT": self.connate + 0.05 * layer,
                "SGAS": (layer == 0) * draw(0.1, 0.4),
                "RS": self.saturated_ratio(pressure * (0.9 - 0.05 * layer)) / self.ratio,
            }
            return "SOLUTION\n" + "".join(_array(name, values) for name, values in arrays.items())
        gas_contact = self.top + (draw(0.15, 0.3) * self.height if self.has_cap else -50)
        datum = self.top + self.random.choice([0.05, 0.5, 0.95]) * self.height
        water_contact = self.top + draw(0.8, 1.1) * self.height + 500 * (self.kind == "no water")
        items = _join(
            datum / self.length, pressure / self.pressure, water_contact / self.length, 0, gas_contact / self.length
        )
        text = f"SOLUTION\nEQUIL\n {items} 0 1 0 0 /\n"
        depths = np.array([gas_contact, self.top + self.height]) / self.length
        bubble_points = pressure * (np.array([1.05, draw(0.75, 0.95)]) if self.has_cap else np.full(2, draw(0.7, 0.92)))
        if self.kind == "second family of tables":
            return text + "PBVD\n" + _rows(depths, bubble_points / self.pressure)
        if self.kind == "dead oil":
            return text
        return text + "RSVD\n" + _rows(depths, self.saturated_ratio(bubble_points) / self.ratio)

    def lift_tables(self):
        rates, thps, cuts, ratios, lifts = [20, 200, 600, 1500], [10, 60], [0, 1], [30, 150, 600, 3000], [0, 1]
        depth = self.top / self.length
        text = f"VFPPROD\n 1 {depth:.8g} LIQ WCT GOR THP '' 1* BHP /\n"
        for axis, unit in ((rates, self.liquid), (thps, self.pressure), (cuts, 1), (ratios, self.ratio), (lifts, 1)):
            text += f" {_join(np.array(axis) / unit)} /\n"
        for position in np.ndindex(2, 2, 4, 2):
            thp, cut, ratio, lift = (
                axis[index] for axis, index in zip((thps, cuts, ratios, lifts), position, strict=True)
            )
            head = self.initial_pressure * (0.55 + 0.1 * cut - 0.1 * lift) / (1 + ratio / 400)
            bhp = thp + head + np.array(rates) * (0.02 + ratio / 30000)
            text += f" {_join(np.array(position) + 1, bhp / self.pressure)} /\n"
        rates = np.array([1e3, 1e5, 1.4e5])
        text += f"VFPINJ\n 2 {depth:.8g} GAS THP 1* BHP /\n {_join(rates / self.gas)} /\n"
        text += f" {_join(np.array([100, 300]) / self.pressure)} /\n"
        for row, thp in enumerate((100, 300), 1):
            text += f" {row} {_join((1.2 * thp - 8e-4 * rates) / self.pressure)} /\n"
        return text

    def wells(self):
        reference = (self.top - self.random.uniform(0, 40)) / self.length
        diameter = 0.2 / self.length
        wells = {
            "P1": (3, 1, 3, 5, "OIL"),
            "P2": (5, 6, 2, 4, "OIL"),
            "GI": (1, 4, 1, 2, "GAS"),
            "WI": (8, 3, 3, 5, "WATER"),
        }
        if self.kind == "no water":
            del wells["WI"]
        text = "WELSPECS\n" + "".join(
            f" {name} G {i} {j} {reference:.8g} {phase} /\n" for name, (i, j, _, _, phase) in wells.items()
        )
        text += "/\nCOMPDAT\n" + "".join(
            f" {name} 2* {top} {base} OPEN 2* {diameter:.8g} /\n" for name, (_, _, top, base, _) in wells.items()
        )
        return text + "/\n"

    def producers(self, share):
        """Return the producers' controls, at a share of their usual rates."""
        rate = share * self.rate
        oil = rate / self.liquid
        gas = 1.6 * rate * self.saturated_ratio(self.initial_pressure) / self.gas
        bhp = 0.4 * self.initial_pressure / self.pressure
        if self.kind == "history":
            observed = _join(0.7 * oil, 0.05 * oil, 0.8 * gas)
            history = f"WCONHIST\n P1 OPEN RESV {observed} /\n P2 OPEN GRAT {observed} /\n/\n"
            return f"{history}WELTARG\n 'P*' BHP {bhp:.8g} /\n/\n"
        if self.kind == "lift tables":
            limits = f"{_join(bhp / 2, 25 / self.pressure)} 1 {self.random.uniform(0, 1):.3f}"
            return f"WCONPROD\n 'P*' OPEN ORAT {oil:.8g} 4* {limits} /\n/\n"
        if self.kind == "groups":
            return (
                f"WCONPROD\n 'P*' OPEN ORAT {1.3 * oil:.8g} 4* {bhp:.8g} /\n/\n"
                f"WGRUPCON\n P1 YES 2 GAS /\n P2 YES 1 GAS /\n/\nGCONPROD\n G GRAT 2* {1.5 * gas:.8g} 1* RATE /\n/\n"
            )
        second = (
            f"RESV 4* {1.6 * oil:.8g}"
            if self.kind in ("gas injection", "no water")
            else f"LRAT 2* {_join(2 * gas, oil)} 1*"
        )
        return f"WCONPROD\n P1 OPEN ORAT {oil:.8g} 1* {gas:.8g} 2* {bhp:.8g} /\n P2 OPEN {second} {bhp:.8g} /\n/\n"

    def injectors(self, *, is_second_half):
        water = 2.2 * self.rate / self.liquid
        gas = 200 * self.rate / self.gas
        bhp = 1.35 * self.initial_pressure / self.pressure
        if self.kind == "history":
            return f"WCONINJH\n WI WATER OPEN {water / 2:.8g} /\n GI GAS OPEN {gas / 2:.8g} /\n/\n"
        if self.kind == "groups":
            # Flow leaves gas that is under group control out of the voidage, so the two targets come one at a time.
            gas_control = f"RATE {gas / 3:.8g}" if is_second_half else "GRUP 1*"
            targets = (
                "G GAS NONE /\n G WATER VREP 3* 1.5"
                if is_second_half
                else f"G GAS REIN 2* 0.6 /\n G WATER RATE {water / 3:.8g}"
            )
            return (
                f"WCONINJE\n WI WATER OPEN GRUP 2* {bhp:.8g} /\n GI GAS OPEN {gas_control} 1* {bhp:.8g} /\n/\n"
                f"GCONINJE\n {targets} /\n/\n"
            )
        by_water = f"WATER OPEN RATE {water:.8g} 1* {bhp:.8g}"
        by_gas = f"GAS OPEN RATE {gas:.8g} 1* {bhp:.8g}"
        records = {
            "gas injection": [f"GI GAS OPEN RATE {gas:.8g} {0.6 * water:.8g} {bhp:.8g}"],
            "no water": [f"GI {by_gas}"],
            "water alternating gas": [f"WI {by_water if is_second_half else by_gas}"],
            "lift tables": [f"GI {by_gas} {1.1 * self.initial_pressure / self.pressure:.8g} 2"],
            "dead oil": [f"GI {by_gas}", f"WI {by_water}"],
        }.get(self.kind, [f"WI {by_water}"])
        return "WCONINJE\n" + "".join(f" {record} /\n" for record in records) + "/\n"

    def schedule(self, days_per_step):
        def steps(days):
            return f"TSTEP\n {days // days_per_step}*{days_per_step} /\n"

        text = "SUMMARY\nSCHEDULE\n" + self.lift_tables() * (self.kind == "lift tables") + self.wells()
        if self.kind == "gas injection":
            rate = self.random.choice([0, 0.02]) / self.ratio
            text += f"DRSDT\n {rate:.8g} {self.random.choice(['ALL', 'FREE'])} /\n"
        if self.kind == "economic limits":
            ratio = self.random.uniform(1.5, 3) * self.saturated_ratio(self.initial_pressure) / self.ratio
            text += f"WECON\n P2 3* {ratio:.8g} 1* {self.random.choice(['CON', 'WELL'])} /\n/\n"
        # Without WTEST, Flow shuts for good a well that cannot flow for a time.
        text += "WTEST\n '*' 0.001 P /\n/\n" + self.producers(1) + steps(360) + self.injectors(is_second_half=False)
        if self.kind != "economic limits":
            text += self.producers(0.4)
        return text + steps(240) + self.injectors(is_second_half=True) + steps(240) + "END\n"


def make_black_oil_deck(seed, kind=None, days_per_step=20):
    """Return the text of a deck. By default two seeds in a row have one kind, and the kinds follow in turn."""
    deck = _Deck(seed, kind or KINDS[seed // 2 % len(KINDS)])
    return deck.runspec() + deck.grid() + deck.props() + deck.solution() + deck.schedule(days_per_step)


def write_black_oil_deck(folder, seed, kind=None, days_per_step=20):
    path = folder / "BLACK_OIL.DATA"
    path.write_text(make_black_oil_deck(seed, kind, days_per_step))
    return path
