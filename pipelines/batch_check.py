"""How well a batch's check finds a radar's bias, on simulated scenes all over the Earth.

python pipelines/batch_check.py FOLDER --batches 50
"""

import argparse
from pathlib import Path

import numpy as np

import frmap

BIAS_DEG, SCENES = 1.0, 40
#: Each scene's TEC is the model's times a log-normal factor with a mean of 1 and this scatter.
TEC_SCATTER = 0.4


def passes(random):
    """ALOS-2 by day and by night, from 60° S to 60° N. A few cross the magnetic equator."""
    for latitude in np.linspace(-60, 60, SCENES):
        yield frmap.Acquisition(
            frequency_hz=1.27e9,
            time=f"2015-{random.integers(1, 13):02}-15T{random.integers(24):02}:00",
            latitude=latitude,
            longitude=random.uniform(-180, 180),
            heading=random.choice([-10.0, 190.0]),
            incidence=34.4,
            altitude=633.0,
            range_spacing=9.4,
            azimuth_spacing=3.0,
        )


def tec_factors(random, count):
    spread = np.sqrt(np.log1p(TEC_SCATTER**2))
    return random.lognormal(-(spread**2) / 2, spread, count)


def mapped_batch(folder, seed):
    """The table of one batch, whose radar adds `BIAS_DEG` to every angle."""
    random = np.random.default_rng(seed)
    for number, acquisition in enumerate(passes(random)):
        options = {"shape": (100, 100), "acquisition": acquisition, "seed": seed * SCENES + number}
        model = float(frmap.predict(frmap.simulate(**options)).faraday)
        angle = model * tec_factors(random, 1).item() + BIAS_DEG
        scene = frmap.simulate(rotation=angle, **options).drop_vars("faraday_true")
        frmap.save_scene(scene, folder / "scenes" / f"{number:02}.tif")
    return frmap.run_batch(folder / "scenes" / "*.tif", folder / "results", report=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--batches", type=int, default=1)
    options = parser.parse_args()
    found = []
    for seed in range(options.batches):
        (check,) = mapped_batch(options.folder / str(seed), seed).attrs["check"].values()
        found.append((check["offset_deg"] - BIAS_DEG, check["offset_std_deg"]))
        print(check["text"], flush=True)
    error, stated = np.transpose(found)
    print(f"RMS error {np.sqrt(np.mean(error**2)):.3f}°, stated {np.sqrt(np.mean(stated**2)):.3f}°")
    print(f"RMS of their ratio {np.sqrt(np.mean((error / stated) ** 2)):.2f}")
    print(f"Within 0.2°: {np.sum(abs(error) < 0.2)} of {len(error)}")


if __name__ == "__main__":
    main()
