"""The F10.7 solar flux that drives IRI, from the bundled table of monthly means."""

from functools import cache
from importlib.resources import files

import numpy as np

_CYCLE_MONTHS = 132


def monthly_flux(time: np.datetime64) -> tuple[float, str | None]:
    """F10.7 in sfu, and how it was guessed if the table does not hold that month."""
    first, fluxes = _table()
    month = time.astype("datetime64[M]")
    index, count = int((month - first).astype(int)), len(fluxes)
    if 0 <= index < count:
        return fluxes[index], None
    if count <= index < count + 12:
        flux, how = float(np.mean(fluxes[-6:])), "the mean of its last six months"
    else:
        start = 0 if index < 0 else count - _CYCLE_MONTHS
        flux = fluxes[start + (index - start) % _CYCLE_MONTHS]
        how = "from the same phase of an 11-year solar cycle"
    return flux, (
        f"The bundled F10.7 table covers {first} to {first + np.timedelta64(count - 1, 'M')}, "
        f"not {month}. "
        f"{flux:.0f} sfu is assumed ({how}) and the prediction's error is widened; "
        "give --f107 or --ionex to narrow it."
    )


@cache
def _table() -> tuple[np.datetime64, list[float]]:
    text = files("frmap.ionosphere").joinpath("f107_monthly.csv").read_text(encoding="utf-8")
    rows = [line.split(",") for line in text.splitlines() if line[:1].isdigit()]
    return np.datetime64(rows[0][0], "M"), [float(flux) for _, flux in rows]
