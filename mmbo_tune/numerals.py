"""Numbers as people write them."""

import re
from decimal import Decimal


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
    match = PATTERNS[mark].fullmatch(text.strip().lstrip("'").replace("−", "-"))
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    if not (fraction or exponent or percent) and len(whole) < 100:
        return int(sign + whole)
    plain = f"{sign}{whole or 0}.{fraction or 0}{exponent}"
    return float(Decimal(plain) / 100) if percent else float(plain)
