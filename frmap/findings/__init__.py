"""Decisions, notes and warnings, each with a stable code and the numbers behind it.

The modules `about_*` hold the catalogue of codes, and docs/warnings.md explains each one.
"""

import json
import logging
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from frmap.errors import FrmapWarning
from frmap.findings import about_angle, about_focus, about_input, about_radar, about_tec
from frmap.findings.message import Level, Message, Values

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CATALOGUE: dict[str, Message] = {
    code: message
    for subject in (about_input, about_radar, about_focus, about_angle, about_tec)
    for code, message in subject.MESSAGES.items()
}

#: Every step and finding is logged at INFO, so frmap is silent unless logging is set up.
_LOGGER = logging.getLogger("frmap")
_LOG_PREFIX = ContextVar("log_prefix", default="")
_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@dataclass(frozen=True)
class Finding:
    """`values` holds whatever the sentence needs, and any statistic with its threshold.

    The sentence is made when it is asked for, so that it names options as its reader types them.
    """

    code: str
    values: Values = field(hash=False)

    @property
    def level(self) -> Level:
        return CATALOGUE[self.code].level

    @property
    def text(self) -> str:
        return CATALOGUE[self.code].sentence(self.values)

    def to_record(self) -> dict[str, Any]:
        """Ready for strict JSON."""
        values = {name: _for_json(value) for name, value in self.values.items()}
        return {"code": self.code, "level": self.level, "text": self.text, "values": values}


def finding(code: str, /, **values: Any) -> Finding:
    if code not in CATALOGUE:
        raise KeyError(f"the catalogue has no finding {code!r}")
    # NumPy's scalars become Python's own.
    return Finding(code, {k: v.item() if hasattr(v, "item") else v for k, v in values.items()})


class Findings:
    """Those of one operation, in the order in which they were made. Each is logged as it comes."""

    def __init__(self, *, quiet: bool = False) -> None:
        """Those of a trial, which the result will not keep, are `quiet`: they are not logged."""
        self._made: list[Finding] = []
        self._quiet = quiet

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._made)

    def add(self, code: str, /, **values: Any) -> None:
        self.extend([finding(code, **values)])

    def extend(self, made: Iterable[Finding]) -> None:
        for each in made:
            self._made.append(each)
            if not self._quiet and (_LOGGER.isEnabledFor(logging.INFO) or _LISTENER.get()):
                numbers = numbers_in_words(each.values)
                evidence = f" ({numbers})" if numbers else ""
                _log(f"  {each.level} [{each.code}] {each.text}{evidence}")

    def texts(self, *levels: Level) -> list[str]:
        return [each.text for each in self if each.level in levels]

    def to_json(self) -> str:
        return json.dumps([each.to_record() for each in self], allow_nan=False)

    def warn(self, *levels: Level, stacklevel: int) -> None:
        """Raise those of these levels as `FrmapWarning`. `stacklevel` is as for the caller."""
        for text in self.texts(*levels):
            warnings.warn(text, FrmapWarning, stacklevel=stacklevel + 1)


def step(doing: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Mark a function as a step of an operation, whose start is logged with these words."""

    def mark(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def logged(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
            _log(doing)
            return function(*positional, **named)

        return logged

    return mark


@contextmanager
def logged_as(name: str) -> Iterator[None]:
    """Begin each line of the log with `name`, since a batch's scenes take turns in it."""
    token = _LOG_PREFIX.set(f"{name}: ")
    try:
        yield
    finally:
        _LOG_PREFIX.reset(token)


@contextmanager
def listening(hear: Callable[[str], None]) -> Iterator[None]:
    """`hear` gets each line that this thread logs in the block, however logging is set up."""
    token = _LISTENER.set(hear)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def _log(line: str) -> None:
    if hear := _LISTENER.get():
        hear(line)
    _LOGGER.info("%s%s", _LOG_PREFIX.get(), line)


def numbers_in_words(values: Values) -> str:
    """The numbers among a finding's values. Its sentence already holds the words."""
    return ", ".join(
        f"{name} = {value:{'.4g' if isinstance(value, float) else 'd'}}"
        for name, value in values.items()
        if isinstance(value, int | float) and not isinstance(value, bool)
    )


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
