"""How a message names an option: as an argument in Python, and as a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NAMES_FLAGS = ContextVar("names_flags", default=False)
#: The options whose flag is not simply the argument's name with hyphens.
_NAMED_OTHERWISE = {
    "with_acquisition": ("`frmap.with_acquisition`", "--metadata"),
    "threads_per_worker": ("`threads_per_worker=`", "--threads"),
}


def option(name: str, value: str | float | None = None) -> str:
    """`option("focus", "layer")` is `focus="layer"` in Python, and --focus layer in a command."""
    if name in _NAMED_OTHERWISE:
        return _NAMED_OTHERWISE[name][_NAMES_FLAGS.get()]
    if _NAMES_FLAGS.get():
        flag = f"--{name.replace('_', '-')}"
        return flag if isinstance(value, bool | None) else f"{flag} {value}"
    typed = f'"{value}"' if isinstance(value, str) else "" if value is None else value
    return f"`{name}={typed}`"


def names_flags() -> bool:
    return _NAMES_FLAGS.get()


@contextmanager
def naming_flags(wanted: bool = True) -> Iterator[None]:
    """Messages that are made in this block name flags, if that is `wanted`.

    Another thread does so only if it runs in a copy of this context.
    """
    token = _NAMES_FLAGS.set(wanted)
    try:
        yield
    finally:
        _NAMES_FLAGS.reset(token)
