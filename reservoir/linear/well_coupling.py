"""The part of the Jacobian by which the wells of a group, or of a surface network, depend on each other.

A well's equation sees another well only through a few coupling variables: the other well's capacity under group
control, or its linear IPR in a network. The term therefore has low rank, and is kept in three factors: from cells to
coupling variables, from those to the wells' equations, and from those back to the cells.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.linear.blocks import BlockVector


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WellCoupling:
    """The low-rank term that eliminating the BHPs adds to the cells' matrix when wells depend on each other.

    The vectors that it acts on hold, for each unknown, the values in the cell of every well connection.
    """

    variables_by_cell: Float[Array, "unknowns wells variables connections"]
    """The derivatives of each well's coupling variables by its cells' unknowns, with its own equation held."""
    equations_by_variable: Float[Array, "wells wells variables"]
    """The derivatives of the decoupled well equations by every well's coupling variables."""
    decoupling: Float[Array, "wells wells"]
    """The matrix that combines the wells' equations into decoupled ones, each of which has a single BHP."""
    cells_by_equation: Float[Array, "unknowns wells connections"]
    """The response of the cells' equations to a unit change in the equation of their well."""
    is_transposed: bool = field(default=False, metadata={"static": True})

    def transpose(self) -> "WellCoupling":
        """Return the corresponding term of the transposed matrix."""
        return replace(self, is_transposed=not self.is_transposed)

    def map_to_wells(self, x: BlockVector) -> Float[Array, " wells"]:
        """Return the change in the decoupled well equations that a change `x` in the connections' cells causes."""
        pairs = zip(self.variables_by_cell, x, strict=False)
        variables = sum((factor * part[:, None, :]).sum(-1) for factor, part in pairs)
        return (self.equations_by_variable * variables).sum((1, 2))

    def map_from_wells(self, y: Float[Array, " wells"]) -> BlockVector:
        """Apply the transpose of `map_to_wells` to a vector by well, which gives a vector by connection."""
        by_variable = (self.equations_by_variable * y[:, None, None]).sum(0)
        return tuple((self.variables_by_cell * by_variable[:, :, None]).sum(2))

    def multiply(self, x: BlockVector) -> BlockVector:
        """Multiply the term by a vector by connection. Unknowns that the vector leaves out at its end count as zero."""
        if self.is_transposed:
            y = sum((factor * part).sum(-1) for factor, part in zip(self.cells_by_equation, x, strict=False))
            return self.map_from_wells(jnp.asarray(y))
        return tuple(self.cells_by_equation * self.map_to_wells(x)[:, None])


def build_well_coupling(
    equations_by_variable: Float[Array, "wells wells variables"],
    variables_by_unknown: Float[Array, "wells variables well_unknowns"],
    cells_by_bhp: Float[Array, "unknowns wells connections"],
    equation_by_cell: Float[Array, "wells cell_unknowns"],
    equation_by_bhp: Float[Array, " wells"],
) -> WellCoupling:
    """Eliminate the BHPs from the equations of wells that depend on each other, and return the resulting term.

    Args:
        equations_by_variable: The derivatives of each well's equation by every well's coupling variables.
        variables_by_unknown: The derivatives of a well's coupling variables by the unknowns of its cells, ordered as
            in `equation_by_cell`, and last by its BHP.
        cells_by_bhp: The derivatives of the equations of each connection's cell by the well's BHP.
        equation_by_cell: The derivatives of a well's equation by its cells' first unknown, then by the second, and
            so on.
        equation_by_bhp: The derivative of each well's equation by its own BHP.
    """
    through_bhp = variables_by_unknown[..., -1] / equation_by_bhp[:, None]
    decoupling = jnp.linalg.inv(jnp.eye(len(equation_by_bhp)) + (equations_by_variable * through_bhp).sum(-1))
    with_equation_held = variables_by_unknown[..., :-1] - through_bhp[..., None] * equation_by_cell[:, None, :]
    return WellCoupling(
        variables_by_cell=jnp.stack(jnp.split(with_equation_held, len(cells_by_bhp), axis=-1)),
        equations_by_variable=jnp.tensordot(decoupling, equations_by_variable, 1),
        decoupling=decoupling,
        cells_by_equation=-cells_by_bhp / equation_by_bhp[:, None],
    )
