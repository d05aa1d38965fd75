"""How well a batch's check finds a radar's bias, on simulated scenes all over the Earth.

python pipelines/batch_check.py --batches 50
"""

import argparse
import warnings

import numpy as np

import frmap
from frmap.batch.check import check_missions
from frmap.batch.listing import Entry
from frmap.batch.table import Row
from frmap.results.summary import summarise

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


def mapped_batch(seed):
    """The rows of one batch, whose radar adds `BIAS_DEG` to every angle. Nothing is written."""
    random = np.random.default_rng(seed)
    for number, acquisition in enumerate(passes(random)):
        options = {"shape": (100, 100), "acquisition": acquisition, "seed": seed * SCENES + number}
        model = float(frmap.predict(frmap.simulate(**options)).faraday)
        angle = model * tec_factors(random, 1).item() + BIAS_DEG
        with warnings.catch_warnings(action="ignore", category=frmap.FrmapWarning):
            result = frmap.retrieve(frmap.simulate(rotation=angle, **options))
        yield Row.of_result(Entry(f"/{number}"), summarise(result))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batches", type=int, default=1)
    options = parser.parse_args()
    found = []
    for seed in range(options.batches):
        (check,) = check_missions(mapped_batch(seed))
        found.append((check.line.offset_deg - BIAS_DEG, check.line.offset_std_deg))
        print(check.text, flush=True)
    error, stated = np.transpose(found)
    print(f"RMS error {np.sqrt(np.mean(error**2)):.3f}°, stated {np.sqrt(np.mean(stated**2)):.3f}°")
    print(f"RMS of their ratio {np.sqrt(np.mean((error / stated) ** 2)):.2f}")
    print(f"Within 0.2°: {np.sum(abs(error) < 0.2)} of {len(error)}")


if __name__ == "__main__":
    main()
