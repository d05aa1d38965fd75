"""What compiling adds to a first run: python -m benchmarks.first_run [--scene RSLC] [--repeats 3]

Times are processor time, so that other work on the machine matters less.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import frmap
from benchmarks.baselines import CHANNELS
from benchmarks.timing import against, row
from frmap.scene.metadata import Metadata
from tests.products import nisar


def small_rslc(folder):
    scene = frmap.simulate((1000, 500), imbalance_deg=(0, -59)).compute()
    channels = {name: scene[name].to_numpy() for name in CHANNELS}
    return nisar.write(folder, channels, Metadata.from_attrs(scene.attrs))


def run(cache, *arguments):
    """The seconds that Python takes over `arguments`, and whether it says that it compiles."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    told = subprocess.run(command, env=environment, check=True, capture_output=True).stderr
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), b"Compiling" in told


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", type=Path, help="by default a simulated RSLC of 1000 x 500")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| Case | Measured | Result | Target | |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scene = arguments.scene or small_rslc(folder)
        command = "-m", "frmap", "run", scene, "-o", folder / "out", "--overwrite"
        for flags in ((), ("--no-report",)):
            caches = [tempfile.mkdtemp(dir=folder) for _ in range(arguments.repeats)]
            pairs = [[run(cache, *command, *flags)[0] for _ in range(2)] for cache in caches]
            first, later = map(statistics.median, zip(*pairs, strict=True))
            against(f"A first `{' '.join(('frmap run', *flags))}` / a later", first, later, most=6)
        seconds, _ = run(folder / "image", "-m", "frmap.cli.precompile")
        row("Compiling every kernel, as the Docker image does", "", seconds, unit=" s")
        _, compiles = run(folder / "image", *command)
        row("Runs that compile after that", "", int(compiles), most=0, unit="")


if __name__ == "__main__":
    main()
