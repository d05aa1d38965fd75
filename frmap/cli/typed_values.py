"""Sizes, lists and grids as they are typed. What could mean two things is refused."""

import math
import re
from collections.abc import Sequence
from typing import Any

from cyclopts import Token

from frmap.cli.printing import complain
from frmap.errors import SettingsError
from frmap.findings import Findings
from frmap.settings import Size

_MOST_STEPS = 100_000
# Nobody pads the next number with zeros, so this comma is inside one: 10,05 or 2,048.
_COMMA_IN_NUMBER = re.compile(r"\d,0\d")
_SEXAGESIMAL = re.compile(r"[+-]?\d{1,3}:[0-5]?\d:[0-5]?\d(\.\d*)?")


def whole_number(_: Any, tokens: Sequence[Token]) -> int:
    """The parser's own conversion rounds 2.5, and takes 1.000 for one."""
    text = tokens[0].value.strip()
    if not re.fullmatch(r"[+-]?\d+(\.0)?", text):
        raise SettingsError(f"{tokens[0].keyword} cannot be {text!r}", "Give a whole number.")
    return int(text.removesuffix(".0"))


def size(_: Any, tokens: Sequence[Token]) -> Size:
    text = tokens[0].value.strip()
    match = re.fullmatch(r"(\d+)(?:\s*[xX×,]\s*(\d+))?", text)
    if match is None or _COMMA_IN_NUMBER.search(text) or re.fullmatch(r"\d,\d{3}", text):
        raise SettingsError(
            f"{tokens[0].keyword} cannot be {text!r}",
            "Give N or AZxRG, such as 100x50, with no thousands separator.",
        )
    return int(match[1]), int(match[2] or match[1])


def numbers(flag: str, text: str, counts: tuple[int, ...]) -> list[float]:
    """Numbers separated by commas."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    # With spaces after some commas only, the others are decimal: 10,5, 12,5.
    mixed = re.search(r"\d,\d", text) and re.search(r",\s", text) and "." not in text
    padded = _COMMA_IN_NUMBER.search(text) and "." not in text
    if len(values) not in counts or mixed or padded:
        raise SettingsError(
            f"{flag} cannot be {text!r}",
            f"Give {' or '.join(map(str, counts))} numbers, with commas between them and "
            "decimal points inside them.",
        )
    if 1 in counts and re.fullmatch(r"[+-]?\d+,\d+", text.strip()):
        as_one, (first, second) = text.replace(",", "."), values
        _warn(
            "read-as-two-numbers", flag=flag, typed=text, as_one=as_one, first=first, second=second
        )
    return values


def degrees(flag: str, text: str | None) -> float | list[float] | None:
    """One coordinate, or those of START:STOP:STEP."""
    if text is None:
        return None
    text = text.strip()
    try:
        if ":" not in text:
            return float(text)
        start, stop, step = map(float, text.split(":"))
        steps = math.floor((stop - start) / step + 1e-9)
    except (ValueError, ArithmeticError):
        steps = -1
    if not 0 <= steps <= _MOST_STEPS:
        raise SettingsError(
            f"{flag} cannot be {text!r}",
            "Give decimal degrees (south and west negative), or START:STOP:STEP such as -60:60:2.",
        )
    values = [round(start + index * step, 9) for index in range(steps + 1)]
    if _SEXAGESIMAL.fullmatch(text):
        place = math.copysign(abs(start) + stop / 60 + step / 3600, start)
        is_round = step <= 5 or step % 5 == 0 or start % step == 0
        if not (steps and values[-1] == stop and is_round) or re.search(r"(?<![\d.])0\d", text):
            raise SettingsError(
                f"{flag} cannot be {text!r}: it may be degrees:minutes:seconds or START:STOP:STEP",
                f"Write {place:.6f} for the place, "
                f"or {start:.1f}:{stop:.1f}:{step:g} for the grid.",
            )
        _warn("read-as-grid", flag=flag, typed=text, count=len(values), place_deg=place)
    return values


def _warn(code: str, /, **values: Any) -> None:
    """Log the finding, and print it at once, since no result will hold it."""
    findings = Findings()
    findings.add(code, **values)
    for text in findings.texts("warning"):
        complain(f"Warning: {text}")
