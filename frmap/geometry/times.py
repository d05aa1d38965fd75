"""Times as users give them, in UTC."""

import re
from datetime import date, datetime, timedelta

import numpy as np

from frmap.errors import SettingsError

Time = str | datetime | np.datetime64

# Narrower than `fromisoformat`, which reads 17.30 as 17:00:00.3 and 17-05 as 17:00 at UTC-5.
# A bare date would be midnight, and TEC changes tenfold over a day.
_ISO_TIME = re.compile(
    r"""[\dW-]{7,10} [T ]
    ( \d\d (?!\ ?-) | \d\d:?\d\d | (\d\d:\d\d:\d\d | \d{6}) ([.,]\d+)? )
    ( Z | \ ?[+-] (0\d|1[0-4]) (:?(00|30|45))? )?""",
    re.VERBOSE,
)


def as_utc(time: Time) -> np.datetime64:
    """An ISO 8601 date and time of day. Without an offset it is taken as UTC."""
    moment: object = time
    if isinstance(time, np.datetime64):
        if np.datetime_data(time.dtype)[0] not in ("Y", "M", "W", "D"):
            moment = time.astype("datetime64[us]").item()
    elif isinstance(time, str):
        text = re.sub(r"\s*(Z|UTC)$", "Z", time.strip().upper())
        try:
            moment = datetime.fromisoformat(text) if _ISO_TIME.fullmatch(text) else None
        except ValueError:
            moment = None
    if not isinstance(moment, datetime):
        raise SettingsError(
            f"time cannot be {str(time)!r}",
            "Give the date and time of day in ISO 8601, with colons, such as 2014-11-02T17:30Z.",
        )
    offset = np.timedelta64(moment.utcoffset() or timedelta(), "us")
    return np.datetime64(moment.replace(tzinfo=None), "us") - offset


def day_of(time: np.datetime64) -> date:
    return date.fromisoformat(stamp(time)[:10])


def later(time: np.datetime64, seconds: float) -> np.datetime64:
    return time + np.timedelta64(round(seconds * 1e6), "us")


def seconds_between(start: np.datetime64, end: np.datetime64) -> float:
    return float((end - start) / np.timedelta64(1, "s"))


def stamp(time: np.datetime64) -> str:
    """To the second, for messages."""
    return f"{np.datetime_as_string(time, unit='s')}Z"


def local_time_h(time: np.datetime64, longitude: float) -> float:
    """Mean solar time, from 0 to 24."""
    hours = (time - time.astype("M8[D]")) / np.timedelta64(1, "h")
    return float((hours + longitude / 15) % 24)
