"""Keeping passwords out of messages and reports."""

import re
from urllib.parse import unquote

MASK = "***"
# A language model has a pad_token and a tokenizer, so outside a URL only some tokens are secrets.
_SECRET = r"\w*(?:password|passwd|pwd|secret)\w*|(?:\w*(?:access|auth|api|refresh|hf)_?)?token"
_OPTION = rf"(?:(?<=[?&; ])(?:{_SECRET})|(?<=[?&])\w*token\w*)=([^&;\s]+)"
# In a URL that is well formed, the password runs from the user's colon to the last @.
_IN_URL = re.compile(rf"://[^\s:/]*:(\S+)@|{_OPTION}", re.IGNORECASE)
_SECRET_NAME = re.compile(
    r"password|passwd|secret|credential|authorization|(?:api|access|private|wandb)[\W_]?key"
    r"|(?<![a-z])pwd(?![a-z])|(?<!pad_)(?<!eos_)(?<!bos_)(?<!unk_)(?<!mask_)token(?![a-z])",
    re.IGNORECASE,
)
_SCHEME = re.compile(r"^(--[\w-]+=)?([\w+.-]*:?/+|[a-z]:\\)?", re.IGNORECASE)


def is_secret(name: str) -> bool:
    """Whether the name of an attribute says that its value is a password, a token or a key."""
    return bool(_SECRET_NAME.search(name))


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
    whole = {form for a in addresses for p in passwords_in(a) for form in (p, unquote(p))}
    pieces = {piece for password in whole for piece in re.split(r"\W+", password) if piece}
    for secret in sorted(whole | pieces, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", MASK, text)

    def masked(match: re.Match[str]) -> str:
        start, end = match.span(match.lastindex or 0)
        return text[match.start() : start] + MASK + text[end : match.end()]

    return _IN_URL.sub(masked, text)
