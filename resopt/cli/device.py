"""The choice between CPU and GPU, which the option `--device` makes."""

import jax

from resopt.core.errors import InputError, suggest_name

_DEVICES = ("cpu", "gpu")


def choose_device(name: str | None, *, is_distributed: bool) -> None:
    """Confine JAX to the CPU, or check that JAX has a GPU. This must be called before JAX makes its first array.

    Args:
        name: "cpu" or "gpu" in any letter case, or None to leave the choice to JAX.
        is_distributed: Whether the run uses workers or a scheduler.

    Raises:
        InputError: The name is unknown, or a GPU is asked for and cannot be used.
    """
    if name is None:
        return
    if name.lower() not in _DEVICES:
        raise InputError(f'there is no device "{name}"; {suggest_name(name, _DEVICES)}')
    if name.lower() == "cpu":
        jax.config.update("jax_platforms", "cpu")
        return
    if is_distributed:
        raise InputError(
            "--device gpu uses all of this machine's GPUs from one process, and a cluster's workers choose their own"
            " devices; leave out either --device, or --workers and --scheduler"
        )
    try:
        has_gpu = jax.default_backend() == "gpu"
    except RuntimeError:
        has_gpu = False
    if not has_gpu:
        raise InputError(
            "JAX finds no GPU; on Linux with an NVIDIA card and its driver, run"
            ' pip install ".[cuda]" in resopt\'s folder, or else use --device cpu'
        )
