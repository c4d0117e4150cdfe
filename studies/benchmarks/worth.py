"""Check the shadow prices of `esp5-quick`'s costliest limits, by solving again with each limit moved both ways."""

import resopt

CASES = {
    "P4 pump_reference_rate max": ("P4", "max_rate", 100.0),
    "P5 pump_reference_rate min": ("P5", "min_rate", 45.0),
    "P3 bhp control min": ("P3", "min", 100.0),
    "I1 injection_rate control max": ("I1", "max", 300.0),
}
"""By the name of a limit in the result: its well, its key in the study, and its value there."""
_CHANGE = 2
"""How far a limit moves each way, in its own unit. This trades the solver's noise against the objective's curvature."""


def move_limit(study: resopt.Study, well: str, key: str, value: float) -> resopt.Study:
    """Return the study with a new value for one key of one well's control or pump."""

    def split_by_well(entries: list[dict], is_changed: bool) -> list[dict]:
        """Return one entry for each well, with the new value in the entry of `well` if `is_changed` is set."""
        return [
            entry | {"wells": name} | ({key: value} if is_changed and name == well else {})
            for entry in entries
            for name in study.model.wells
            if name[0] == entry["wells"][0][0]
        ]

    settings = study.settings
    is_pump_key = key.endswith("_rate")
    network = settings["network"] | {"pumps": split_by_well(settings["network"]["pumps"], is_pump_key)}
    return study.replace(controls=split_by_well(settings["controls"], not is_pump_key), network=network)


if __name__ == "__main__":
    base = resopt.load_example("esp5-quick").replace(solver={"tolerance": 1e-5})
    shadow_prices = resopt.optimize(base)["limit_worth"]
    print("| Limit | Reported worth | By solving again |\n|---|---|---|")
    for limit, (name, bound, stated) in CASES.items():
        studies = (move_limit(base, name, bound, stated + change) for change in (-_CHANGE, _CHANGE))
        low, high = (resopt.optimize(study).attrs["objective"] for study in studies)
        slope = abs(high - low) / (2 * _CHANGE)
        print(f"| {limit} | {float(shadow_prices.sel(limit=limit)):,.0f} | {slope:,.0f} |", flush=True)
