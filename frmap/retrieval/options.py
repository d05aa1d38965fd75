"""Letting a function that lists the fields of `Settings` take a whole `Settings` as well."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from frmap.errors import SettingsError
from frmap.settings import Settings, check_known

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_FIELDS = [field.name for field in fields(Settings)]


def merged(base: Settings | None, options: dict[str, Any]) -> Settings:
    """`base`, or the defaults, with `options` in place of its own."""
    if not isinstance(base, Settings | None):
        raise SettingsError(f"settings cannot be {base!r}", "Give a frmap.Settings.")
    kept = {name: getattr(base, name) for name in _FIELDS} if base else {}
    return Settings.of(**kept | options)


def merging_settings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function` gets as `settings` the one that was given, changed by the options that were.

    Only a wrapper can tell an option that was left out from one given with its default value.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*positional: Any, **named: Any) -> Result:
        check_known(named, list(signature.parameters))
        given: dict[str, Any] = signature.bind(*positional, **named).arguments
        base = given.pop("settings", None)
        if base is None and isinstance(given.get("window"), Settings):
            base = given.pop("window")
        options = {name: given.pop(name) for name in _FIELDS if name in given}
        given["settings"] = merged(base, options)
        return function(**given)  # type: ignore[call-arg]

    return call
