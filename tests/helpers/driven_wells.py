"""The small study with gas, and with wells that its network drives."""

CONTROLS = [
    {"wells": "P1", "quantity": "pump_frequency", "min": 35, "max": 70, "start": [55, 60, 50, 58]},
    {"wells": "P2", "quantity": "choke_opening", "min": 0.05, "max": 1, "start": [0.3, 0.2, 0.5, 0.4]},
    {"on": "P2 tubing", "quantity": "lift_gas_rate", "min": 0, "max": 2e4, "start": 6000},
    {"wells": "I1", "quantity": "injection_rate", "min": 10, "max": 300, "start": 150, "bhp_limit": 450},
]


def gassy(study, **changes):
    tables = study.settings["network"]
    tables["fluid"] = {"gas_gravity": 0.7, "temperature": 70, "gas_oil_ratio": 30}
    tables["pipes"][1].update(lift_gas=6000)
    tables["chokes"] = [{"name": "choke", "inlet": "P2 head", "outlet": "manifold", "cv": 6}]
    riser = {"name": "riser", "inlet": "manifold", "outlet": "plant", "length": 900, "rise": 150, "diameter": 0.06}
    tables["pipes"] = [*tables["pipes"], riser]
    prices = study.settings["economics"] | {"lift_gas_cost": 0.2}
    return study.replace(**{"network": tables, "controls": CONTROLS, "economics": prices} | changes)
