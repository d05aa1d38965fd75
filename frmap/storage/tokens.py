"""Bearer tokens from the environment, each for one host."""

import os
import re

from frmap.errors import SettingsError

TOKENS_VARIABLE = "FRMAP_TOKENS"

#: A scheme, a host and a port.
Origin = tuple[str, str, int]

_ENTRY = re.compile(r"(?:(https?)://)?([\w.-]+)(?::(\d+))?/?=([!-~]+)", re.ASCII)


def tokens_by_origin() -> dict[Origin, str]:
    """From entries such as HOST=TOKEN. A host is taken as https unless its entry says http."""
    tokens = {}
    for entry in os.environ.get(TOKENS_VARIABLE, "").split():
        if not (match := _ENTRY.fullmatch(entry)):
            raise SettingsError(
                f"{TOKENS_VARIABLE} has an entry that is not of the form HOST=TOKEN",
                "Put the server's name before each token, and spaces between the entries.",
            )
        scheme = match[1] or "https"
        port = int(match[3] or (443 if scheme == "https" else 80))
        tokens[scheme, match[2].lower(), port] = match[4]
    return tokens
