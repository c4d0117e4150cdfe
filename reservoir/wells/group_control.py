"""Sharing groups' targets among their wells, in proportion to guide rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.model import Groups, Mode

UNLIMITED = 1e20
_TRACE = 1e-9


class Offer(NamedTuple):
    """A liquid rate that each well could give, and its water cut."""

    rate: Float[Array, " wells"]
    cut: Float[Array, " wells"]


def per_liquid(measure: Array, cut: Array, swelling: tuple[Array, Array]) -> Array:
    """The rate in a measure for each unit of liquid. `swelling` holds the volume factors of water and oil."""
    by_phase = jnp.where(measure == Mode.OIL, 1 - cut, jnp.where(measure == Mode.WATER, cut, 1.0))
    return jnp.where(measure == Mode.VOIDAGE, cut * swelling[0] + (1 - cut) * swelling[1], by_phase) + _TRACE


def by_formula(groups: Groups, potential: Offer, injector: Array, swelling: tuple[Array, Array]) -> Offer:
    """What stands in for the potentials as guide rates."""
    used = ~jnp.isnan(groups.formula[0])
    measure, power, constant, weight, exponent = jnp.where(used, groups.formula, 1.0)
    share = per_liquid(measure, potential.cut, swelling)
    ratio = jnp.where(measure == Mode.LIQUID, potential.cut, potential.cut / (1 - potential.cut + _TRACE)) + _TRACE
    guide = (potential.rate * share + _TRACE) ** power / (constant + weight * ratio**exponent)
    return potential._replace(rate=jnp.where(used & ~injector, guide / share, potential.rate))


def _divide(target: Array, pool: Array, member: Array, most: Array, guide: Array) -> Array:
    """Each member's part of its pool's target: the same multiple of its guide rate, unless it cannot give that.

    All arrays are by well, and hold the value of the well's member or pool.
    """
    fixed = jnp.isinf(guide)
    guide, counted = jnp.where(fixed, 1.0, guide), member == jnp.arange(len(member))
    # A member gives all that it can if the pool would still fall short at the multiple where it does.
    given = jnp.where(fixed, most, jnp.minimum(most, (most / guide)[:, None] * guide))
    reached = jnp.where(counted & (pool[:, None] == pool), lax.stop_gradient(given), 0.0).sum(-1)
    full = fixed | (reached < target)

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(jnp.where(counted, values, 0.0), pool, len(pool))[pool]

    rest, guides = target - total(jnp.where(full, most, 0.0)), total(jnp.where(full, 0.0, guide))
    part = jnp.maximum(rest, 0) * guide / jnp.where(guides > 0, guides, 1.0)
    return jnp.where(fixed | (guides == 0), UNLIMITED, part)


def allocate(groups: Groups, offer: Offer, potential: Offer, swelling: tuple[Array, Array]) -> Float[Array, " wells"]:
    """The liquid rate that its groups allow each well, or `UNLIMITED`."""
    count = len(offer.rate)

    def meet(allowed: Array, row: Groups) -> tuple[Array, None]:
        rate, inside = jnp.minimum(offer.rate, allowed), (row.weight > 0) & jnp.isfinite(row.target)
        share = per_liquid(row.measure, offer.cut, swelling)
        weight = jnp.where(inside, row.weight, 1.0) * share
        target = jnp.where(jnp.isfinite(row.target), row.target, 0.0) + jnp.vdot(row.source, rate * share)
        target, pool = jnp.where(inside, target, UNLIMITED), jnp.where(inside, jnp.argmax(inside), jnp.arange(count))
        for member, stated, measure in zip(row.member, row.guide, row.guide_measure, strict=True):

            def total(values: Array, member: Array = member) -> Array:
                return jax.ops.segment_sum(values, member, count)[member]

            some, known = rate + _TRACE, jnp.isfinite(stated)
            converted = total(some * share) / total(some * per_liquid(measure, offer.cut, swelling))
            default = total((potential.rate * row.pull + _TRACE) * per_liquid(row.measure, potential.cut, swelling))
            guide = jnp.where(known, (jnp.where(known, stated, 0.0) + _TRACE) * converted, default)
            guide = jnp.where(jnp.isinf(stated), jnp.inf, guide)
            target, pool = _divide(target, pool, member, total(rate * weight), guide), member
        return jnp.where(inside & (target < UNLIMITED), jnp.minimum(allowed, target / weight), allowed), None

    return lax.scan(meet, jnp.full(count, UNLIMITED), groups._replace(formula=None))[0]
