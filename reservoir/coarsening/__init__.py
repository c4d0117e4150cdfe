"""Coarse reservoir models, which stand in for a fine model where many simulations are needed.

- `partition`: the division of the fine grid into coarse blocks, guided by a simulated flood.
- `upscaling`: the pore volumes, transmissibilities, wells and aquifers of the coarse model.
"""

from reservoir.coarsening.partition import Partition, choose_partition
from reservoir.coarsening.upscaling import upscale

__all__ = ["Partition", "choose_partition", "upscale"]
