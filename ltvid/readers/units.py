"""Recognition of units in headers. They are only labels, except those of time."""

import re
import unicodedata

_SPELLINGS = {
    1e-9: "ns nsec nanosecond",
    1e-6: "us μs usec μsec micros microsecond",
    1e-3: "ms msec millis millisec millisecond",
    1.0: "s sec second sek sekunden segundos secondes",
    60.0: "min minute minuten",
    3600.0: "h hr hour std stunden",
    86400.0: "d day",
}
_SECONDS = {word: scale for scale, words in _SPELLINGS.items() for word in words.split()}

_SYMBOL = (
    r"(?:[pnuμmcdhkMG]?(?:m|g|s|A|V|W|N|J|K|Pa|Hz|Wh|Ah|Nm|bar|[lL]|Ω|[Oo]hm|rad|mol|VA)|[nuμm]?[TF]"
    r"|(?i:[°º]\s?[CFK]?|deg\s?[CFK]?|%(?:RH)?|rpm|ppm|ppb|psi|dB|min|h|sec|C|1|-|units?|a\.u\."
    r"|(?:second|minute|hour|volt|amp|ampere|watt|newton|degree|count|meter|metre)s?"
    r"|celsius|kelvin|lux|lx|percent|pwm|in|ft|lbf?|mph|gpm))(?:\^?-?\d)?"
)
_UNIT = re.compile(rf"{_SYMBOL}(?:[/*·. ]{_SYMBOL})*")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time; None for any other text."""
    word = unicodedata.normalize("NFKC", unit).strip().rstrip(".")
    if word in ("S", "mS", "H", "D", "uS", "μS"):  # Siemens and henry, or just a letter.
        return None
    word = word.casefold()
    return _SECONDS.get(word) or (_SECONDS.get(word.removesuffix("s")) if len(word) > 2 else None)


def is_unit(text: str) -> bool:
    """Whether a header's cell looks like a unit rather than a name."""
    text = unicodedata.normalize("NFKC", text)
    return bare(text) != text or bool(_UNIT.fullmatch(text) or seconds_in(text))


def bare(unit: str) -> str:
    """A unit without its brackets."""
    match = _BRACKETED.fullmatch(unit)
    return match[2].strip() if match and not match[1] else unit


def split(name: str) -> tuple[str, str]:
    """Part "Heater (%)" into a name and a unit; "CO(GT)" and "u[1]" have no unit."""
    match = _BRACKETED.fullmatch(name.replace("（", "(").replace("）", ")"))
    if not match or not match[1] or match[2].isdecimal():
        return name, ""
    if is_unit(match[2]):
        return match[1], match[2]
    return (match[1] if name[len(match[1])].isspace() else name), ""


def label(name: str, unit: str) -> str:
    """A name with its unit, unless it already shows it."""
    return f"{name} ({unit})" if unit and split(name)[1] != unit else name
