"""Keeping passwords, tokens and keys out of messages and reports.

No list of patterns finds every secret in a command, a header or a configuration. So a report that
is sent on shows no text attribute unless that is plainly a file's path.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Number
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

MASK = "***"
_PASSWORD = r"[\w-]*(?:password|passwd|passphrase|pwd|secret)[\w-]*"
# A token is a secret unless it is one of a language model's, such as its pad_token.
_WORDS = "pad|bos|eos|eot|unk|sep|cls|class|mask|start|end|stop|first|last|next|special|per|max|min"
_TOKEN = rf"(?![\w-]*(?<![^\W_])(?:{_WORDS})[ _-]?token)[\w-]*token"
_SECRET = (
    rf"{_PASSWORD}|{_TOKEN}|[\w-]*(?:credentials?|authorization)"
    r"|[\w-]*(?:api|access|private|auth|account|license|wandb|openai)[ _-]?key(?:_id)?"
)
_QUERY = r"[\w-]*(?:token|signature|credential|[_-]key)[\w-]*|key|sig|auth|code"
_OPTION = rf"(?:(?<![\w-])(?:{_SECRET})|(?<=[?&])(?:{_QUERY}))=([^&;\s]+)"
_VALUE = r"""(?:"([^"]+)|'([^']+)|([^\s"']\S*))"""
_IN_TEXT = re.compile(
    "|".join(
        [
            # A password runs from the user's colon to the last @. A web user may be a token.
            r"(?:(?<=http)|(?<=https))://([^\s/]+)@|://[^\s:/]*:(\S+)@",
            _OPTION,
            # A header, a line of YAML, or the text of a dict.
            rf"""(?<![\w-])(?:{_SECRET})["']?: *(?:(?:bearer|basic|token) +)?{_VALUE}""",
            # A command's flag, also in the text of a list of arguments.
            rf"""(?<![\w-])(?=--)(?:{_SECRET})(?:["'],)? +(?!["']?--){_VALUE}""",
            # What says by itself that it is a key.
            r"\bbearer +([\w.~+/=-]{6,})|(?<![\w-])(?-i:sk-|hf_(?=\w{30})|gh[pousr]_)([\w-]{6,})",
        ]
    ),
    re.IGNORECASE,
)
_HINT = re.compile(r"[=:]|--|sk-|hf_|gh._|[Bb]earer ")
_SECRET_NAME = re.compile(rf"(?:.*[./:])?(?:{_SECRET})", re.IGNORECASE | re.DOTALL)
_SCHEME = re.compile(r"^(--[\w-]+=)?([\w+.-]*:?/+|[a-z]:\\)?", re.IGNORECASE)
#: A longer text than this is no name or path.
LONGEST_TEXT = 500
# A path has no space, quote, colon, @ or ? beyond its root, which is no web address. It may have
# assignments, as in "epoch=3.ckpt", and it is more than one word: it has a folder or an extension.
_ROOT = r"[A-Za-z]:[/\\]|(?:s3|gs|gcs|az|hdfs|file)://"
_PATH = re.compile(rf"(?:{_ROOT})?[\w./\\~=,+()\[\]-]+")
_HAS_FOLDER, _HAS_EXTENSION = re.compile(r"[^=]*[/\\].*"), re.compile(r".*\w\.[a-z][a-z0-9]{0,10}")
# A key in base 64 may have slashes too.
_KEY = re.compile(r"(?=.*[a-z])(?=(?:.*[A-Z]){4})[A-Za-z0-9+/]{20,}=*")


@lru_cache(4096)
def is_secret(name: str) -> bool:
    """Whether a name says that its value is a password, a token or a key."""
    return bool(_SECRET_NAME.fullmatch(re.sub(r"[\s-]+", "_", name[-200:].strip())))


def hidden(name: object, value: Any) -> Any:
    """The value that may be shown under this name: a mask for a secret, also in nested ones."""
    if isinstance(value, Mapping) and not is_secret(str(name)):
        return {key: hidden(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        # In a list of a command's arguments, a value has the name of the flag before it.
        flags = [own if isinstance(own, str) and own[:2] == "--" else "" for own in ("", *value)]
        items = (hidden(name, hidden(flag, item)) for flag, item in zip(flags, value, strict=False))
        return type(value)(items) if type(value) in (list, tuple) else value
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
    if not (addresses or _HINT.search(text)):  # most texts have none, and this is quickest
        return text
    whole = {form for a in addresses for p in passwords_in(a) for form in (p, unquote(p))}
    pieces = {piece for password in whole for piece in re.split(r"\W+", password) if piece}
    for secret in sorted(whole | pieces, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", MASK, text)

    def masked(match: re.Match[str]) -> str:
        start, end = match.span(match.lastindex or 0)
        return text[match.start() : start] + MASK + text[end : match.end()]

    return _IN_TEXT.sub(masked, text)


def is_path(value: object) -> bool:
    """Whether a value is plainly the path of a file or a folder, with no known secret in it."""
    if not isinstance(value, str | PurePath) or len(text := str(value)) > LONGEST_TEXT:
        return False
    named = _HAS_FOLDER.fullmatch(text) or _HAS_EXTENSION.fullmatch(text)
    plain = isinstance(value, PurePath) or (named and _PATH.fullmatch(text))
    return bool(plain and not _KEY.fullmatch(text) and without_passwords(text) == text)


def shareable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes with a mask in place of all but their numbers and paths."""

    def kept(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's and torch's
        if isinstance(value, Mapping):
            return {key: kept(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(kept, value))
        return value if isinstance(value, Number | None) or is_path(value) else MASK

    return dict(kept(hidden("", attributes)))
