"""The keys that the multi-fidelity search adds to the restart state of its inner SQP.

A checkpoint file names its arrays after these strings. Changing a string, or the order within an array, would make
existing checkpoints unreadable. A checkpoint of the plain SQP has none of these keys, and can be resumed all the same.
"""

COARSE_MODEL_KEY = "trust_region"
"""Two numbers: the typical rate in m3/d that scales the rate coordinates, and the number of coarse blocks."""
PERIOD_FACTORS_KEY = "trust_region_caution"
"""By control period: the factor on the trust region's penalty."""
ERROR_PAIRS_KEY = "trust_region_pairs"
"""The trust region's BFGS pairs, oldest first: by pair, then the step and the gradient's error, then by coordinate."""
OUTER_PENALTY_KEY = "outer_strength"
"""One number: the penalty parameter of the merit function by which the full model judges the steps."""
