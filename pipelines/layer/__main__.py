"""Mapping and correcting a simulated layer, against the truth.

python -m pipelines.layer [--only WORD ...] [--rows]
"""

import argparse
from itertools import chain

from pipelines.layer import correction, mapping, several
from pipelines.layer.scenes import BANDS, P_BAND, wave
from pipelines.summaries import print_summaries

_LENGTHS_KM = (5, 10, 20, 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="words in the experiments' names")
    parser.add_argument("--rows", action="store_true", help="print each scene too")
    arguments = parser.parse_args()
    skies = wave(P_BAND, 40, 75, 0.12), wave(P_BAND, 70, 100, 0.15)
    experiments = {
        "Waves": mapping.waves(_LENGTHS_KM, (0, 30, 60, 135)),
        "Waves along range": mapping.waves(_LENGTHS_KM, (90,)),
        "Screens": mapping.screens((250, 350, 450), 2),
        "Quiet skies": mapping.without_structure(100, biased=False),
        "Ground-cover bias": mapping.without_structure(20, biased=True),
        **{f"Equator, {band}-band": mapping.equator(band, 8) for band in BANDS},
        **{
            f"Coherence, {band}-band, {rms} TECU, {ground} ground": correction.screens(
                band, rms, 4, uniform=ground == "uniform"
            )
            for band, rms in (("P", 0.15), ("L", 0.5))
            for ground in ("uniform", "patchy")
        },
        "Two layers": several.layered(several.E_AND_F, 6),
        "A thick layer": several.layered(several.THICK, 6),
        "An E layer under a quiet F layer": several.layered(several.E_UNDER_QUIET_F, 6),
        "One thin layer": several.layered(several.THIN, 20),
        "The multiple of 90°": several.multiples(100),
        "Little to remove": chain(*(correction.harmless(band, 0) for band in BANDS)),
        "Point target": map(correction.point_target, BANDS.values()),
        "Two dates": (correction.two_dates(P_BAND, skies, seed) for seed in range(4)),
    }
    chosen = (name for name in experiments if any(word in name for word in arguments.only))
    print_summaries({name: experiments[name] for name in chosen}, arguments.rows)


if __name__ == "__main__":
    main()
