"""To come."""

from frmap.findings.message import Message

MESSAGES: dict[str, Message] = {}
