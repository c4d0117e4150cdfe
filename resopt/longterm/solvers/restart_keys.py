"""The keys of the SQP's restart state. Ipopt and the greedy solver have no such state.

A checkpoint file names its arrays after these strings. Changing a string, or the order within an array, would make
existing checkpoints unreadable.
"""

SCALES_KEY = "scales"
"""Three numbers: the objective's scale, the penalty parameter and the scale of the BFGS Hessian."""
BFGS_PAIRS_KEY = "pairs"
"""The BFGS pairs, oldest first: by pair, then the step and the gradient's change, then by variable."""
GAINS_KEY = "gains"
"""The fall of the merit function in each of the last iterations."""
VIOLATIONS_KEY = "violations"
"""The violation at each recent update of the multipliers."""
RESTARTS_KEY = "restarts"
"""Two numbers: how often the search has restarted after a stall, and the Lagrangian at the last restart."""
