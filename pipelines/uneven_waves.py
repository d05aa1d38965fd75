"""Waves that are not plane, mapped on the ground: do the map's intervals hold?

    python -m pipelines.uneven_waves [T3.npz]

The ground is simulated. With T3.npz, as for `pipelines.imperfect_radar`, it is also real.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.imperfect_radar import RealGround, observed
from pipelines.paper.study import Field, error, held, retrieve, rms

#: The radians by which the phase departs from a plane wave's at the ends of a crest and at the
#: ends of the wave's path, and the packet's radius as a share of the scene.
FORMS = {
    "slightly curved": (0.5, 0, np.inf),
    "strongly curved": (5, 0, np.inf),
    "slightly chirped": (0, 0.5, np.inf),
    "strongly chirped": (0, 4, np.inf),
    "wide packet": (0, 0, 0.5),
    "narrow packet": (0, 0, 0.15),
}
AMPLITUDES_DEG = (0.05, 0.2, 1.0)
SEEDS = (200, 201, 202)


def uneven_wave(form: tuple[float, float, float], amplitude: float, seed: int) -> Field:
    """It has 2 to 6 cycles over the scene, in any direction."""
    curve, chirp, radius = form
    cycles, direction, phase = np.random.default_rng(seed).uniform((2, 0, 0), (6, np.pi, 2 * np.pi))

    def field(y: Any, x: Any) -> Any:
        turned = (y - 0.5 + 1j * (x - 0.5)) * np.exp(-1j * direction)
        ahead, aside = turned.real, turned.imag
        turn = 2 * np.pi * cycles * ahead + 4 * (curve * aside**2 + chirp * ahead**2) + phase
        return 5 + amplitude * np.exp(-0.5 * (abs(turned) / radius) ** 2) * np.sin(turn)

    return field


def on_simulated_ground(shape: tuple[int, int], field: Field, seed: int) -> xr.Dataset:
    return held(shape=shape, rotation=field, seed=seed)


def on_real_ground(ground: RealGround, field: Field, seed: int) -> xr.Dataset:
    return observed(ground(seed), field, seed=seed)


def pooled_figures(scene_of: Callable[[Field, int], xr.Dataset]) -> Iterator[str]:
    """A line for each form and amplitude, pooled over the seeds."""
    for (name, form), amplitude in product(FORMS.items(), AMPLITUDES_DEG):
        pairs = []
        for seed in SEEDS:
            field = uneven_wave(form, amplitude, seed)
            result = retrieve(scene_of(field, seed), focus="ground")
            pairs.append([error(field, result), result.faraday_std.values])
        errors, stds = np.swapaxes(pairs, 0, 1)
        yield (
            f"  {name:17}{amplitude:5}°  held {np.mean(abs(errors) < 1.96 * stds):4.0%}  "
            f"RMS {rms(errors):.4f}°  stated / RMS {np.median(stds) / rms(errors):.2f}"
        )


def main() -> None:
    grounds = {
        f"Simulated ground, {shape}": partial(on_simulated_ground, shape)
        for shape in ((700, 500), (2000, 1000))
    }
    if sys.argv[1:]:
        grounds["Real ground"] = partial(on_real_ground, RealGround(Path(sys.argv[1])))
    for title, scene_of in grounds.items():
        print(title, flush=True)
        for line in pooled_figures(scene_of):
            print(line, flush=True)


if __name__ == "__main__":
    main()
