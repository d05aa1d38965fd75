"""A cached kernel is compiled again when anything that went into it has changed."""

import os
import subprocess
import sys

FILES = {
    "__init__": "",
    "constants": "OFFSET = 1\n",
    "deep": "from frmap.pixels.jit import inlined\n\n@inlined\ndef base(x):\n    return 10 * x\n",
    "helper": """
from frmap.pixels.jit import inlined
from kernels.deep import base

@inlined
def scaled(x):
    return base(x)
""",
    "main": """
from frmap.pixels.jit import kernel
from kernels.constants import OFFSET
from kernels.helper import scaled

@kernel
def run(x):
    return scaled(x) + OFFSET
""",
}


def test_a_change_in_another_file_reaches_the_kernel(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)

    def value_and_cache_hits():
        script = "from kernels.main import run; print(run(2), len(run.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [value_and_cache_hits() for _ in range(2)] == [["21", "0"], ["21", "1"]]
    (package / "deep.py").write_text(FILES["deep"].replace("10", "30"))
    assert value_and_cache_hits() == ["61", "0"]
    (package / "constants.py").write_text("OFFSET = 5\n")
    assert value_and_cache_hits() == ["65", "0"]
