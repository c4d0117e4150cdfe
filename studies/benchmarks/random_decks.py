"""Hold the simulator's work and results against OPM Flow's, on seeded decks of two phases or of three.

A deck passes if resopt needs at most twice Flow's Newton iterations and cut steps, if the field's totals agree to 1 %,
and if each well's rates and pressure agree to 2 % as a time-weighted mean. Both simulators choose their own time steps,
which alone can part them by that much. A deck that differs is therefore run again with steps of at most two days, and
also with Flow's rule for wells that cannot flow.
"""

import argparse
import tempfile
import warnings
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import black_oil_decks, compare_with_flow, flowrun
from flow import run_flow
from hard_decks import write_hard_deck

import resopt
from resopt.results import write_csv_summary

_MAX_WORK_RATIO = 2
"""resopt may take this many times Flow's Newton iterations, and as many times its cut steps."""
_MAX_DIFFERENCES = (0.01, 0.02)
"""The largest accepted difference in a field total, and in a well's rate or pressure."""
_DRY_SATURATION = 0.01
"""Below this water saturation, resopt stops the flow back into an aquifer, and Flow does not."""
_SHORT_STEPS = {"6*30": "90*2", "4*30": "60*2", "5*60": "150*2", "18*20": "180*2", "12*20": "120*2"}
"""The report steps of the decks, and the same times in steps of two days."""


class Comparison(NamedTuple):
    """The work of both simulators on one deck, and the largest differences between their results."""

    newton_iterations: tuple[int, int]
    """Those of resopt, and those of Flow."""
    cut_steps: tuple[int, int]
    differences: tuple[float, float]
    """The largest relative difference in a field total, and in a well's rate or pressure."""
    least_water_saturation: float

    @property
    def is_quick(self) -> bool:
        """Whether resopt's work is within the accepted multiple of Flow's."""
        return all(own <= _MAX_WORK_RATIO * flow for own, flow in (self.newton_iterations, self.cut_steps))

    @property
    def agrees(self) -> bool:
        """Whether the results agree within the accepted differences."""
        return bool(np.all(np.less_equal(self.differences, _MAX_DIFFERENCES)))


def compare(deck: Path, inoperable_wells: str = "retry") -> Comparison:
    """Run a deck in both simulators. The deck's folder also receives resopt's summary."""
    result = resopt.simulate(resopt.read_deck(deck, inoperable_wells=inoperable_wells))
    write_csv_summary(result, deck.with_name("summary.csv"))
    flow = run_flow(deck, "--threads-per-process=1", flowrun.WANTED + flowrun.WITH_GAS * ("gas_total" in result))
    totals, wells = compare_with_flow.errors(deck, deck.with_name("summary.csv"), flow=flow.summary)
    return Comparison(
        newton_iterations=(result.attrs["newton_iterations"], flow.newton_iterations),
        cut_steps=(result.attrs["cut_steps"], flow.cut_steps),
        differences=(max(totals.values()), max(wells.values())),
        least_water_saturation=float(result["cell_water_saturation"].min()),
    )


def describe_failure(deck: Path, comparison: Comparison) -> str:
    """Return the figures of a deck that does not pass, with its differences on short steps if it does not agree."""
    text = "Newton iterations {} and {}, cuts {} and {}, differences {:.2%} and {:.2%}".format(*chain(*comparison[:3]))
    if comparison.agrees:
        return text
    keywords = deck.read_text()
    if comparison.least_water_saturation < _DRY_SATURATION and "AQU" in keywords:
        return text + "; an aquifer has drained a cell of its water, where Flow goes on to negative saturations"
    text += "; with inoperable wells shut {:.2%} and {:.2%}".format(*compare(deck, "shut").differences)
    for old, new in _SHORT_STEPS.items():
        keywords = keywords.replace(f"TSTEP\n {old} /", f"TSTEP\n {new} /")
    deck.write_text(keywords)
    return text + "; on short steps {:.2%} and {:.2%}".format(*compare(deck).differences)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("count", type=int, nargs="?", default=200)
    options.add_argument("--first", type=int, default=0, help="the first seed")
    options.add_argument("--gas", action="store_true", help="take black-oil decks in place of those of hard_decks.py")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    comparisons = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as scratch:
            if arguments.gas:
                path = black_oil_decks.write_black_oil_deck(Path(scratch), seed)
            else:
                path = write_hard_deck(Path(scratch) / "CASE.DATA", seed)
            try:
                comparisons.append(compare(path))
                if not (comparisons[-1].is_quick and comparisons[-1].agrees):
                    print(f"seed {seed}: {describe_failure(path, comparisons[-1])}", flush=True)
            except SystemExit:
                print(f"seed {seed}: OPM Flow fails", flush=True)
    iterations, cuts, differences = np.array([each[:3] for each in comparisons]).transpose(1, 2, 0)
    print(f"{sum(each.is_quick for each in comparisons)} of {len(comparisons)} decks take at most twice Flow's work")
    print(f"{sum(each.agrees for each in comparisons)} agree; the median difference is {np.median(differences[0]):.3%}")
    print("In all, {:,.0f} Newton iterations against {:,.0f}".format(*iterations.sum(1)), end=", ")
    print("and {:.0f} cut steps against {:.0f}".format(*cuts.sum(1)), end="; ")
    print(f"the largest ratio of iterations is {(iterations[0] / iterations[1]).max():.2f}")
