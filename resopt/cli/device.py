"""The choice between CPU and GPU."""

import jax

from resopt.core.errors import InputError, suggestion

_DEVICES = ("cpu", "gpu")


def choose_device(name: str | None, *, on_workers: bool) -> None:
    """Call it before JAX makes its first array."""
    if name is None:
        return
    if name.lower() not in _DEVICES:
        raise InputError(f'there is no device "{name}"; {suggestion(name, _DEVICES)}')
    if name.lower() == "cpu":
        jax.config.update("jax_platforms", "cpu")
        return
    if on_workers:
        raise InputError(
            "--device gpu uses all of this machine's GPUs from one process, and a cluster's workers choose their own"
            " devices; leave out either that, or --workers and --scheduler"
        )
    try:
        found = jax.default_backend() == "gpu"
    except RuntimeError:
        found = False
    if not found:
        raise InputError(
            "JAX finds no GPU; on Linux with an NVIDIA card and its driver, run"
            ' pip install ".[cuda]" in resopt\'s folder, or else use --device cpu'
        )
