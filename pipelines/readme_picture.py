"""Make the README's picture: a simulated travelling disturbance, as frmap finds it.

python pipelines/readme_picture.py [docs/images/result.png]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import frmap

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "result.png"


def travelling_wave(y: Any, x: Any) -> Any:
    """Vertical TEC in TECU: a slope, and curved wave fronts that fade across the scene."""
    phase = 2 * np.pi * (2.6 * y + 0.9 * x + 0.7 * (x - 0.4) ** 2)
    return 24 + 2 * y + (1.6 - 0.8 * x) * np.sin(phase)


def draw(shape: tuple[int, int], path: Path) -> None:
    scene = frmap.simulate(shape, vtec=travelling_wave, snr_db=12)
    result = frmap.retrieve(scene, window=(80, 16), pauli=True)

    figure = Figure(figsize=(12.6, 4.3), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    figure.suptitle("A simulated L-band scene under a travelling ionospheric disturbance")
    plots = frmap.plot.pauli, frmap.plot.estimates, frmap.plot.tec
    for plot, ax in zip(plots, figure.subplots(1, 3), strict=True):
        plot(result, ax=ax)
    figure.savefig(path, dpi=100, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, default=PICTURE)
    draw((8000, 1400), parser.parse_args().path)
