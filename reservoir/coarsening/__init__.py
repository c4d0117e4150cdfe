"""TODO."""

from reservoir.coarsening.partition import Partition, choose_partition
from reservoir.coarsening.upscaling import upscale

__all__ = ["Partition", "choose_partition", "upscale"]
