"""Telling the user that kernels are being compiled, and what a kernel may point into."""

import os
import subprocess
import sys

import numpy as np
import pytest

from frmap.pixels.kernel_input import NO_MASK, as_lines
from frmap.polarimetry.kernels import store_rotation_terms

# The program sets itself up. Then it meets a stranger's function, and two kernels.
PROGRAM = """
import sys, numba
from frmap.cli import main
from frmap.pixels import jit

sys.argv[1:] = ["--version"]
main()
numba.njit(lambda: 0)()
print("kernels", file=sys.stderr)

def double(x):
    return 2 * x

double.__module__ = "frmap.pixels.jit"
compiled = jit.kernel(double)
compiled(1), compiled(1.0)
"""


def test_the_program_says_once_that_it_compiles_and_nothing_when_the_cache_is_warm(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, later = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    marker, notice = first.stderr.splitlines()
    assert marker == "kernels"
    assert notice.startswith("Compiling frmap's kernels. This happens only once")
    assert (later.stderr, later.stdout) == ("kernels\n", first.stdout)


def test_a_view_is_refused_where_a_kernel_would_ignore_its_strides():
    channels = as_lines(list(np.ones((4, 2, 2), np.complex64)))
    cells = np.zeros((4, 2, 3), np.float32)
    with pytest.raises(ValueError, match="contiguous"):
        store_rotation_terms(channels, NO_MASK, (2, 2), (0, 0), cells[..., :2])
