"""What the program does to its own process, and what the library must not do to a user's."""

import subprocess
import sys

import pytest

import frmap
from frmap.pixels import bus_errors
from tests.jobs import rotated

SCRIPT = """
import re, signal, sys
from pathlib import Path
import frmap
from frmap.cli import main

def catches_sigbus():
    caught = re.search(r"SigCgt:\\s*(\\w+)", Path("/proc/self/status").read_text())[1]
    return bool(int(caught, 16) >> (signal.SIGBUS - 1) & 1)

def frmap_finders():
    return [each for each in sys.meta_path if type(each).__module__.startswith("frmap")]

frmap.open_scene(sys.argv[1]).compute()
main(["convert", sys.argv[1], "-o", sys.argv[1] + "-called.zarr"])
print("library", catches_sigbus(), frmap_finders())
sys.argv[1:] = ["convert", sys.argv[1], "-o", sys.argv[1] + "-program.zarr"]
main()
print("program", catches_sigbus(), frmap_finders())
"""


@pytest.mark.skipif(not bus_errors.SUPPORTED, reason="no guard on this system")
def test_only_the_program_handles_sigbus_and_nothing_blocks_imports(tmp_path):
    frmap.save_scene(rotated(), tmp_path / "scene", format="polsarpro")
    command = [sys.executable, "-c", SCRIPT, tmp_path / "scene"]
    lines = subprocess.check_output(command, text=True).splitlines()
    assert "library False []" in lines
    assert "program True []" in lines
