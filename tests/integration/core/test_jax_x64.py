"""Importing resopt enables double precision in JAX."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "imports", ["import resopt; assert 'jax' not in sys.modules; import jax", "import jax, resopt"]
)
def test_importing_switches_jax_to_64_bits_in_either_order_and_leaves_nothing_behind(imports):
    code = f"import os, sys; {imports}; assert jax.numpy.ones(1).dtype == 'float64'"
    code += (
        "; assert 'JAX_ENABLE_X64' not in os.environ and 'resopt' not in str(sys.meta_path).replace('_editable', '')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
