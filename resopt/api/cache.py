"""The public switch for the disk cache of compiled programs."""

import os

from resopt import parallel


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, as the commands do, so that later scripts and notebooks need not compile them.

    Call this once, before the first simulation. It sets JAX's own persistent cache for the whole process, unless JAX
    has one already. The environment variable `RESOPT_CACHE_MB` limits the size, which is 1000 MB by default.

    Args:
        folder: The cache's folder. It holds machine code, so no one else should be able to write to it. The default is
            the folder that the environment variable `RESOPT_CACHE` names, or else the user's cache folder.

    Raises:
        InputError: `RESOPT_CACHE_MB` is not a whole number.
    """
    parallel.enable_cache(folder)
