"""How a scene's attributes hold its reader's notes.

`assumptions` is a JSON list of sentences, which every release can read. `assumption_codes` is a
JSON list of [code, values] in the same order, from which the sentences are worded afresh.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from frmap.findings import Finding, finding
from frmap.findings.about_input import READER_WARNINGS

NOTE_ATTRIBUTES = ("assumptions", "assumption_codes")


def notes_to_attrs(notes: Sequence[Finding]) -> dict[str, str]:
    """Both attributes, or neither if there is no note."""
    if not notes:
        return {}
    records = [note.to_record() for note in notes]
    return {
        "assumptions": json.dumps([record["text"] for record in records]),
        "assumption_codes": json.dumps([[record["code"], record["values"]] for record in records]),
    }


def notes_from_attrs(attrs: Mapping[Any, Any]) -> tuple[Finding, ...]:
    """One note for each stored sentence. A sentence whose code is unusable is kept as it is."""
    if attrs.get("assumptions") is None:
        return ()
    sentences = list(json.loads(attrs["assumptions"]))
    entries = _code_entries(attrs.get("assumption_codes"), len(sentences))
    return tuple(
        _coded_note(entry) or finding("uncoded-note", text=str(sentence))
        for sentence, entry in zip(sentences, entries, strict=True)
    )


def distinct_notes(notes: Iterable[Finding]) -> tuple[Finding, ...]:
    """The first of the notes that have the same sentence, whatever their other values."""
    by_sentence: dict[str, Finding] = {}
    for note in notes:
        by_sentence.setdefault(note.text, note)
    return tuple(by_sentence.values())


def _code_entries(stored: Any, count: int) -> list[Any]:
    """The stored entries, or None for each sentence if they cannot be paired with the sentences."""
    try:
        entries = json.loads(stored)
    except (ValueError, TypeError, RecursionError):
        entries = None
    return entries if isinstance(entries, list) and len(entries) == count else [None] * count


def _coded_note(entry: Any) -> Finding | None:
    """None unless the entry is a finding of a reader, with values that its sentence can take."""
    match entry:
        case [str() as code, dict() as values] if all(map(_is_scalar, values.values())):
            try:
                note = finding(code, **values)
                of_a_reader = note.level == "note" or code in READER_WARNINGS
                return note if of_a_reader and note.text else None
            except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError):
                return None
    return None


def _is_scalar(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, str | int | None)
