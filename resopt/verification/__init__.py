"""The independent check of a long-term plan, by replaying it in another simulator or with finer steps in resopt.

`resopt.verify` calls this package, and compares the replay with the plan's own result.

Modules:
    replay: Selecting the plan and the reservoir model from a result, and replaying the plan.
    external_simulator: The command of another simulator, the deck that it is given, and running it.
    summary_reader: Reading the wells' results from the Eclipse summary files that the simulator writes.

Any simulator that reads an Eclipse deck and writes a summary can be used without new code.
"""

from resopt.verification.external_simulator import build_simulator_command
from resopt.verification.replay import (
    BUILT_IN_SIMULATOR,
    REPLAY_SUBSTEPS,
    PlanToVerify,
    find_obstacle,
    replay_in_simulator,
    replay_with_finer_steps,
    select_plan_to_verify,
)

__all__ = [
    "BUILT_IN_SIMULATOR",
    "REPLAY_SUBSTEPS",
    "PlanToVerify",
    "build_simulator_command",
    "find_obstacle",
    "replay_in_simulator",
    "replay_with_finer_steps",
    "select_plan_to_verify",
]
