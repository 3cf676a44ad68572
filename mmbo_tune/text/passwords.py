"""Keeping passwords, tokens and keys out of messages and reports."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

MASK = "***"
# A language model has a pad_token and a max_token, so outside a URL only some tokens are secrets.
_PASSWORD = r"\w*(?:password|passwd|passphrase|pwd|secret)\w*"
_TOKEN_OWNERS = "access|auth|api|refresh|bearer|session|hf|hub|huggingface|github|gh|gitlab|git|"
_TOKEN_OWNERS += "wandb|neptune|mlflow|databricks|slack|bot|user|private"
_SECRET = (
    rf"{_PASSWORD}|(?:\w*(?:{_TOKEN_OWNERS})[ _-]?)?token|\w*(?:credentials?|authorization)"
    r"|\w*(?:api|access|private|auth|account|license|wandb|openai)[ _-]?key(?:_id)?"
)
_QUERY = r"[\w-]*(?:token|signature|credential|[_-]key)[\w-]*|key|sig|auth|code"
_OPTION = rf"(?:(?<![\w-])(?:{_SECRET})|(?<=[?&])(?:{_QUERY}))=([^&;\s]+)"
# In a URL that is well formed, the password runs from the user's colon to the last @. On the web,
# the user's name may be a token too. A secret may also be a value in the text of a dict.
_IN_TEXT = re.compile(
    rf"(?:(?<=http)|(?<=https))://([^\s/]+)@|://[^\s:/]*:(\S+)@|{_OPTION}"
    rf"""|(?<!\w)(?:{_SECRET})["']: *["']([^"']+)""",
    re.IGNORECASE,
)
_SECRET_NAME = re.compile(rf"(?:.*[./:])?(?:{_SECRET})", re.IGNORECASE | re.DOTALL)
_SCHEME = re.compile(r"^(--[\w-]+=)?([\w+.-]*:?/+|[a-z]:\\)?", re.IGNORECASE)


@lru_cache(4096)
def is_secret(name: str) -> bool:
    """Whether a name says that its value is a password, a token or a key."""
    return bool(_SECRET_NAME.fullmatch(re.sub(r"[\s-]+", "_", name[-200:].strip())))


def hidden(name: object, value: Any) -> Any:
    """The value that may be shown under this name: a mask for a secret, also in nested ones."""
    if isinstance(value, Mapping) and not is_secret(str(name)):
        return {key: hidden(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (
            type(value)(hidden(name, item) for item in value)
            if type(value) in (list, tuple)
            else value
        )
    if isinstance(value, bool | None) or not is_secret(str(name)):
        return value
    # A share or a count that is filed under a secret's name tells nothing of it, but a PIN does.
    is_pin = isinstance(value, int) and re.search(_PASSWORD, str(name), re.IGNORECASE)
    return value if isinstance(value, int | float) and not is_pin else MASK


def passwords_in(address: str) -> list[str]:
    """What may be a password in an address, however malformed that is."""
    rest = _SCHEME.sub("", address, count=1)
    # Without the @ and the host, a password stands where the port should.
    hostless = re.match(r"[^:/]*:(?!\d*(?:/|$))([^/]+)", rest) if ":/" in address else None
    found = re.match(r"[^:]*:(.+)@", rest, re.DOTALL) or hostless
    if re.match(r"sqlite[\w+]*:///|file:", address, re.IGNORECASE):
        found = None
    return [*(found.groups() if found else ()), *re.findall(_OPTION, unquote(rest), re.IGNORECASE)]


def without_passwords(text: str, *addresses: str) -> str:
    """Mask the passwords of URLs in the text, and those of ``addresses`` wherever they stand.

    A parser cuts a password at its special characters and may quote any piece, so pieces go too.
    """
    if not (addresses or "=" in text or ":" in text):
        return text
    whole = {form for a in addresses for p in passwords_in(a) for form in (p, unquote(p))}
    pieces = {piece for password in whole for piece in re.split(r"\W+", password) if piece}
    for secret in sorted(whole | pieces, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", MASK, text)

    def masked(match: re.Match[str]) -> str:
        start, end = match.span(match.lastindex or 0)
        return text[match.start() : start] + MASK + text[end : match.end()]

    return _IN_TEXT.sub(masked, text)
