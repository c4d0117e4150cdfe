"""The part of the Jacobian by which the wells of a group, or of a network, depend on each other.

A well's equation sees the others only through what they offer, which is a few numbers each. So the term is
kept in factors: from cells to offers, from offers to wells' equations, and from those back to cells.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Local = tuple[Array, Array]
"""Both entries of a vector in the cell of every connection."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coupling:
    """With the wells' own rows, what eliminates the BHPs."""

    offers: Float[Array, "2 wells parts connections"]
    """How each well's offer depends on its cells, with its own equation held."""
    core: Float[Array, "wells wells parts"]
    mixing: Float[Array, "wells wells"]
    """Turns the wells' equations into ones that have one BHP each."""
    sinks: Float[Array, "2 wells connections"]
    """How the cells' equations answer to a unit of their well's."""
    flipped: bool = field(default=False, metadata={"static": True})

    def transposed(self) -> "Coupling":
        """The term of the transposed matrix."""
        return replace(self, flipped=not self.flipped)

    def to_wells(self, x: tuple[Array, ...]) -> Float[Array, " wells"]:
        """The change in the mixed equations of the wells."""
        offers = sum((factor * part[:, None, :]).sum(-1) for factor, part in zip(self.offers, x, strict=False))
        return (self.core * offers).sum((1, 2))

    def from_wells(self, y: Float[Array, " wells"]) -> Local:
        """The transpose of `to_wells`."""
        first, second = (self.offers * (self.core * y[:, None, None]).sum(0)[:, :, None]).sum(2)
        return first, second

    def apply(self, x: tuple[Array, ...]) -> Local:
        """The product with a vector, which may leave out its second entries if they are zero."""
        if self.flipped:
            y = sum((factor * part).sum(-1) for factor, part in zip(self.sinks, x, strict=False))
            return self.from_wells(jnp.asarray(y))
        first, second = self.sinks * self.to_wells(x)[:, None]
        return first, second


def couple(by_offer: Array, offers: Array, column: Array, row: Array, pivot: Array) -> Coupling:
    """From the derivatives of the wells' equations in all offers, and of each offer in its own well's unknowns.

    `row` and `offers` have the pressures first, then the saturations; `offers` has the BHP last.
    """
    through_bhp = offers[..., -1] / pivot[:, None]
    mixing = jnp.linalg.inv(jnp.eye(len(pivot)) + (by_offer * through_bhp).sum(-1))
    held = offers[..., :-1] - through_bhp[..., None] * row[:, None, :]
    return Coupling(
        jnp.stack(jnp.split(held, 2, axis=-1)), jnp.tensordot(mixing, by_offer, 1), mixing, -column / pivot[:, None]
    )
