"""Multi-fidelity optimisation of field-size studies, by trust-region model management (Alexandrov and Lewis).

The SQP runs on a coarse model that is corrected to agree with the full model to first order. The full model only
accepts or refuses each step. Status, objective, violations and shadow prices are all the full model's.

Modules of the search, from the outside in:
    model_management: `solve_multifidelity`, which refines the coarse model or gives it up when the search fails.
    trust_region_search: The outer iteration on the full model: acceptance, feasibility and the stopping tests.
    step_assessment: A proposed step with its gains, and the change of the trust region that follows from them.
    gradient_bundle: The test of optimality at a kink.
    coarse_search: The inner SQP on the corrected coarse model, which proposes each step.
    trust_region: The quadratic penalty that serves as the trust region.
    corrected_problem: The coarse problem with its first-order correction and that penalty.
    restart_keys: The names under which a checkpoint stores the search's restart state.

Modules of the coarse model:
    coarsening: Whether to use a coarse model, how fine it is, and its renewal at each accepted plan.
    coarse_model: The upscaled reservoir, and its reduced problem with calibrated results.
    calibration: The fit of a coarse model to one run of the full model.
    merged_steps: The coarse model's longer time steps.
    coarse_ensemble: An ensemble with a coarse model for each realisation.

To use another kind of cheap model, subclass `Coarsening` and return it from `build_coarsening`.
"""

from resopt.longterm.multifidelity.coarsening import choose_numerics, should_use_coarse_model
from resopt.longterm.multifidelity.model_management import solve_multifidelity

__all__ = ["choose_numerics", "should_use_coarse_model", "solve_multifidelity"]
