"""The TOML file that describes a pass."""

import difflib
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from frmap.errors import SettingsError
from frmap.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_HOW_TO_WRITE = (
    "Write one `key = value` a line: numbers with a decimal point and no unit or thousands "
    "separator, words in straight quotes, the time as 2014-11-02T17:00:00Z."
)


def read_keys(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The file's values by key. Only their form is checked here."""
    text = read_text(path, SettingsError).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as failure:
        place = re.search(r"at line (\d+)", str(failure))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        raise SettingsError(
            f"is not valid TOML at {line[:80]!r}: {failure}", _HOW_TO_WRITE, path
        ) from failure
    values = {}
    for written, value in table.items():
        key = re.sub(r"[- ]", "_", written.strip().lower())
        check_key(key, known, path)
        if key in values:
            raise SettingsError(f"gives {key} twice", "Remove one.", path)
        values[key] = _plain(key, value, path)
    if not values:
        raise SettingsError("holds no values", _HOW_TO_WRITE, path)
    return values


def check_key(key: str, known: Collection[str], path: Path | None = None) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise SettingsError(f"unknown key {key!r}", f"{hint}The keys: {', '.join(known)}.", path)


def _plain(key: str, value: Any, path: Path) -> Any:
    if not isinstance(value, str) or key == "time":
        return value
    text = value.strip().replace("\N{MINUS SIGN}", "-")
    if key == "look":
        return text.lower()
    if not _NUMBER.fullmatch(text):
        raise SettingsError(f"{key} = {value!r} is not a plain number", _HOW_TO_WRITE, path)
    return float(text)
