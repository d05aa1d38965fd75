"""Faraday rotation and ionospheric TEC maps from quad-pol SAR scenes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from frmap._version import __version__
from frmap.errors import FrmapError, FrmapWarning

if TYPE_CHECKING:
    from frmap.readers import open_scene

# Imported on first use, so that `frmap --help` loads no numerical library.
_HOMES = {
    "open_scene": "frmap.readers",
}

__all__ = ["FrmapError", "FrmapWarning", "__version__", "open_scene"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frmap' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
