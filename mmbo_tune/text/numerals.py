"""Numbers as people write them."""

import re
from decimal import Decimal

FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋％", "0123456789.,-+%")
SECONDS = {"ms": 1e-3, "sec": 1, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f\u2009]\d{{3}})+"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else grouped
    return re.compile(
        rf"([+-]?)({grouped}|{lakhs}|\d*)(?:[{mark}](\d*))?"
        rf"([eE][+-]?\d{{1,3}})?[ \u00a0\u202f]*(%?)"
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, mark: str = ".") -> float | None:
    """The number that a text spells with this decimal mark, or None. 85% is 0.85."""
    match = PATTERNS[mark].fullmatch(
        text.translate(FULL_WIDTH).strip().lstrip("'").replace("−", "-")
    )
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    if not (fraction or exponent or percent) and len(whole) < 100:
        return int(sign + whole)
    plain = f"{sign}{whole or 0}.{fraction or 0}{exponent}"
    return float(Decimal(plain) / 100) if percent else float(plain)


def parse_seconds(text: str) -> float | None:
    """The seconds that "44.8s", "1h 3min" or "0 days 00:01:30" spell, or None."""
    number = r"\d+(?:[.,]\d+)?"
    if clock := re.fullmatch(rf"(?:(\d+) days?,? )?(\d+):(\d\d):({number})", text.strip()):
        parts = list(zip(clock.groups("0"), "dhms", strict=True))
    elif re.fullmatch(rf"(?:\s*{number} ?(?:{'|'.join(SECONDS)}))+\s*", text):
        parts = re.findall(rf"({number}) ?([a-z]+)", text)
    else:
        return None
    return sum(float(amount.replace(",", ".")) * SECONDS[unit] for amount, unit in parts)
