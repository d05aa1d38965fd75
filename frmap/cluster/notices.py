"""Telling the user what has happened to a cluster, while the work goes on."""

import logging


def announce(sentence: str) -> None:
    """Logged as a warning, which Python prints even if logging has not been set up."""
    logging.getLogger("frmap").warning("%s", sentence)
