"""Rerun the paper's experiments and measure frmap's accuracy, as figures and CSV tables."""

import argparse
import sys
import time
from pathlib import Path

import frmap
from pipelines.paper import coefficient, estimates, p_band, sweeps, targets, twin
from pipelines.paper.study import Study

PARTS = {
    "coefficient": coefficient.run,
    "estimates": estimates.run,
    "sweeps": sweeps.run,
    "p-band": p_band.run,
    "twin": twin.run,
    "targets": targets.run,
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m pipelines.paper", description=__doc__)
    parser.add_argument("-o", "--out", type=Path, required=True, help="a new or empty folder")
    parser.add_argument("--quick", action="store_true", help="small scenes and few seeds")
    parser.add_argument(
        "--scene", metavar="PRODUCT", help="a quad-pol product as the ground of figures 3 to 11"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args(arguments)
    if options.out.exists() and (options.out.is_file() or any(options.out.iterdir())):
        parser.error(f"{options.out} is in use; choose a new or empty folder")
    try:
        base = frmap.open_scene(options.scene) if options.scene else None
        options.out.mkdir(parents=True, exist_ok=True)
        for name in options.only:
            started = time.monotonic()
            PARTS[name](Study(options.out, options.quick, base))
            print(f"{name}: {time.monotonic() - started:.0f} s", flush=True)
    except frmap.FrmapError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
