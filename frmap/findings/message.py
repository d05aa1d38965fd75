"""The form of an entry in the catalogue of findings: a level, and how its sentence is made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from frmap.wording import option

Level = Literal["decision", "note", "warning"]
Values = Mapping[str, Any]
#: A template for `str.format`, or a function that chooses one from the finding's values. Besides
#: those values it may hold {option:name}, {option:name=True} and {option:name=choice}.
Template = str | Callable[[Values], str]


@dataclass(frozen=True)
class Message:
    level: Level
    template: Template

    def sentence(self, values: Values) -> str:
        template = self.template(values) if callable(self.template) else self.template
        return template.format(**values, option=_OptionField())


def decision(template: Template) -> Message:
    """What frmap chose, and on what evidence. It is logged and stored, but not printed."""
    return Message("decision", template)


def note(template: Template) -> Message:
    """What was assumed, or what a product says of itself. It seldom needs action."""
    return Message("note", template)


def warning(template: Template) -> Message:
    """Something that casts doubt on the result."""
    return Message("warning", template)


class _OptionField:
    def __format__(self, spec: str) -> str:
        name, _, value = spec.partition("=")
        return option(name, value == "True" or value or None)
