"""Group control: the division of groups' rate targets among their wells, in proportion to guide rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.model import ControlMode, GroupTargets
from reservoir.properties import ComponentFractions

UNLIMITED = 1e20
"""The allocated rate of a well that no group restricts. It is finite, because infinity would make derivatives NaN."""
_TRACE = 1e-9
"""A negligible amount that is added to rates and shares, so that they can be divided by and raised to powers."""


class WellCapacity(NamedTuple):
    """The total rate that each well could give, with the composition of that stream."""

    rate: Float[Array, " wells"]
    """The total rate in surface m3/day, which is positive for injectors too."""
    fractions: ComponentFractions

    @classmethod
    def from_columns(cls, columns: Float[Array, "wells variables"]) -> "WellCapacity":
        """Build the capacities from an array whose columns are the rate and then the component fractions."""
        rate, *fractions = columns.T
        return cls(rate, ComponentFractions(*fractions))


def compute_rate_per_total(measure: Array, fractions: ComponentFractions, voidage_factors: tuple[Array, ...]) -> Array:
    """Return the oil, water, gas, liquid or voidage rate that goes with a total rate of one.

    `measure` is the `ControlMode` of the kind of rate that is wanted. The result is always slightly above zero.
    """
    stream = fractions.unit_stream
    rate = stream.liquid
    others = {
        ControlMode.OIL: stream.oil,
        ControlMode.WATER: stream.water,
        ControlMode.GAS: stream.gas,
        ControlMode.VOIDAGE: stream.compute_voidage(voidage_factors),
    }
    for mode, other in others.items():
        if other is not None:
            rate = jnp.where(measure == mode, other, rate)
    return jnp.maximum(rate, 0) + _TRACE


def apply_guide_rate_formula(
    groups: GroupTargets, potential: WellCapacity, is_injector: Array, voidage_factors: tuple[Array, ...]
) -> WellCapacity:
    """Return the wells' default guide rates as total rates: by GUIDERAT's formula if given, or else the potentials.

    The ratios of water and of gas are to the formula's own phase, or to oil if the formula is in reservoir volumes. In
    a formula for gas, the second ratio is that of oil to gas.
    """
    has_formula = ~jnp.isnan(groups.formula[0])
    measure, power, denominator, *terms = jnp.where(has_formula, groups.formula, 1.0)
    stream = potential.fractions.unit_stream
    per_total = compute_rate_per_total(measure, potential.fractions, voidage_factors)
    reference = jnp.where(measure == ControlMode.VOIDAGE, stream.oil + _TRACE, per_total)
    numerators = [stream.water]
    if stream.gas is not None:
        numerators.append(jnp.where(measure == ControlMode.GAS, stream.oil, stream.gas))
    for numerator, weight, exponent in zip(numerators, terms[::2], terms[1::2], strict=False):
        denominator = denominator + weight * (jnp.maximum(numerator / reference, 0) + _TRACE) ** exponent
    guide_rate = (potential.rate * per_total + _TRACE) ** power / denominator
    return potential._replace(rate=jnp.where(has_formula & ~is_injector, guide_rate / per_total, potential.rate))


def _divide_target(target: Array, group: Array, member: Array, capacity: Array, guide_rate: Array) -> Array:
    """Divide each group's target among its members in proportion to their guide rates, on one level of the tree.

    Members that cannot give their share give their capacity, and the others make up for them. All arrays are by well,
    and hold the value of the well's member or group. Groups and members are identified by their first wells.

    Returns:
        The rate that each member may give, or `UNLIMITED` if the member is not cut back.
    """
    is_exempt = jnp.isinf(guide_rate)
    guide_rate = jnp.where(is_exempt, 1.0, guide_rate)
    is_first_well = member == jnp.arange(len(member))
    # A member is at capacity if its group would still fall short at the multiple of the guide rates that takes the
    # member to capacity. Row i holds every member's rate at the multiple of member i.
    rates = jnp.where(is_exempt, capacity, jnp.minimum(capacity, (capacity / guide_rate)[:, None] * guide_rate))
    group_rate = jnp.where(is_first_well & (group[:, None] == group), lax.stop_gradient(rates), 0.0).sum(-1)
    is_at_capacity = is_exempt | (group_rate < target)

    def sum_over_group(values: Array) -> Array:
        return jax.ops.segment_sum(jnp.where(is_first_well, values, 0.0), group, len(group))[group]

    remaining_target = target - sum_over_group(jnp.where(is_at_capacity, capacity, 0.0))
    remaining_guides = sum_over_group(jnp.where(is_at_capacity, 0.0, guide_rate))
    share = jnp.maximum(remaining_target, 0) * guide_rate / jnp.where(remaining_guides > 0, remaining_guides, 1.0)
    return jnp.where(is_exempt | (remaining_guides == 0), UNLIMITED, share)


def allocate_group_targets(
    groups: GroupTargets,
    capacity: WellCapacity,
    default_guides: WellCapacity,
    voidage_factors: tuple[Array, ...],
) -> Float[Array, " wells"]:
    """Return the total rate, in m3/day, that its groups allow each well, or `UNLIMITED`.

    Args:
        groups: The group targets of one report step.
        capacity: What each well could give within its own limits.
        default_guides: The guide rates of wells for which none is stated, as total rates.
        voidage_factors: Each well's reservoir m3 per surface m3 of each component, for rates in reservoir volumes.
    """
    well_count = len(capacity.rate)

    def convert(measure: Array, fractions: ComponentFractions) -> Array:
        return compute_rate_per_total(measure, fractions, voidage_factors)

    def sum_over_member(values: Array, member: Array) -> Array:
        return jax.ops.segment_sum(values, member, well_count)[member]

    def meet_target(allocated: Array, row: GroupTargets) -> tuple[Array, None]:
        """Lower the allocated rates so that they meet one more target."""
        rate = jnp.minimum(capacity.rate, allocated)
        is_in_group = (row.weight > 0) & jnp.isfinite(row.target)
        per_total = convert(row.measure, capacity.fractions)
        weight = jnp.where(is_in_group, row.weight, 1.0) * per_total
        target = jnp.where(jnp.isfinite(row.target), row.target, 0.0) + jnp.vdot(
            row.reinjection_share, rate * per_total
        )
        target = jnp.where(is_in_group, target, UNLIMITED)
        group = jnp.where(is_in_group, jnp.argmax(is_in_group), jnp.arange(well_count))
        for member, stated_guide, guide_measure in zip(row.member, row.guide, row.guide_measure, strict=True):
            positive_rate = rate + _TRACE
            is_stated = jnp.isfinite(stated_guide)
            # A stated guide rate is converted to the target's kind of rate by the member's present composition.
            in_target_measure = sum_over_member(positive_rate * per_total, member)
            in_guide_measure = sum_over_member(positive_rate * convert(guide_measure, capacity.fractions), member)
            conversion = in_target_measure / in_guide_measure
            default_total = default_guides.rate * row.guide_factor + _TRACE
            default = sum_over_member(default_total * convert(row.measure, default_guides.fractions), member)
            guide_rate = jnp.where(is_stated, (jnp.where(is_stated, stated_guide, 0.0) + _TRACE) * conversion, default)
            guide_rate = jnp.where(jnp.isinf(stated_guide), jnp.inf, guide_rate)
            target = _divide_target(target, group, member, sum_over_member(rate * weight, member), guide_rate)
            group = member
        is_restricted = is_in_group & (target < UNLIMITED)
        return jnp.where(is_restricted, jnp.minimum(allocated, target / weight), allocated), None

    allocated, _ = lax.scan(meet_target, jnp.full(well_count, UNLIMITED), groups._replace(formula=None))
    return allocated
