"""Telling URLs from paths, and keeping their credentials out of attributes and messages."""

import re

#: The name of frmap's own file system for http and https.
WEB_PROTOCOL = "frmap-web"

_URL = re.compile(r"(\w[\w+.-]*::)*[a-z][\w+.-]+://", re.IGNORECASE)
# A secret key may hold slashes, so after "name:" everything up to an @ goes.
_USER = re.compile(r"(?<=://)([^/\s]*|[^/\s:@]*:\S*)@")
_QUERY = re.compile(r"\?[^\s'\"]+")
_WEB = re.compile("https?://", re.IGNORECASE)
#: These fields sign a link for Amazon, CloudFront, Earthdata, Google or Azure.
_SIGNING_FIELD = re.compile(
    r"x-(amz|goog)-.*|.*(signature|token|key|accessid|keyid)|expires|policy|key-pair-id|a-.*"
    r"|sig|s[eiprstv]|s[pr][rt]|sip|sdd|sk(oid|tid|[estv])",
    re.IGNORECASE,
)


def is_url(path: object) -> bool:
    """Whether `path` is an fsspec URL other than a plain file:// one."""
    return isinstance(path, str) and bool(_URL.match(path)) and not path.startswith("file://")


def is_web(url: str) -> bool:
    return bool(_WEB.match(url))


def identity(url: str) -> str:
    """What two links to one product share, though they were signed apart. It is not for showing."""
    fields = url.partition("?")[2].split("&") if is_web(url) else []
    naming = [each for each in fields if each and not _SIGNING_FIELD.fullmatch(each.split("=")[0])]
    return "?".join([redact(url).rstrip("/"), *sorted(naming)])


def redact(text: str) -> str:
    """`text` without the user names, passwords and queries (signatures) of any URLs in it."""
    return _QUERY.sub("", _USER.sub("", text))
