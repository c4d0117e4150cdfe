"""Optimise `esp5` with an upper bound on the pressure of every cell at every step."""

import argparse

import resopt

if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--bound", type=float, default=250.0, help="the upper bound, in bar")
    options.add_argument("--solver", default="auto")
    arguments = options.parse_args()
    study = resopt.load_example("esp5")
    limits = [*study.settings["limits"], {"quantity": "cell_pressure", "max": arguments.bound}]
    result = resopt.optimize(study.replace(limits=limits), solver=arguments.solver, progress=True)
    pressure = result["cell_pressure"]
    limit = result.sel(limit="cells cell_pressure max")
    print("{status}, NPV {objective:,.0f}, {iterations} iterations, {seconds:.0f} s".format(**result.attrs))
    print(
        f"the highest of {pressure.size:,} cell pressures is {float(pressure.max()):.3f} bar; the bound binds in "
        f"{int(limit['limit_binds'].sum())} steps and is worth {float(limit['limit_worth']):,.0f} per bar"
    )
