"""Names as people write them: what counts as the same, what was probably meant, and how they sort."""

import difflib
import re
from collections.abc import Callable, Collection, Sequence

_DIGITS = re.compile(r"([0-9]+)")
_HIDDEN = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MOST_COMPARED = 3000  # difflib takes some microseconds a name, for every fault


def plain(word: str) -> str:
    """A header or a keyword without its letter case, spacing and punctuation. A percent sign has meaning, and stays."""
    return re.sub(r"[^\w%]|_", "", word.casefold())


def nearest(word: str, known: Collection[str], cutoff: float = 0.7) -> str | None:
    """The known word that `word` most resembles, if any does."""
    wanted = plain(word)[:100]
    # 12 is not a misspelling of 112, but a spreadsheet may have made it of 012, and pandas 12.0.
    if wanted.isdigit() or len(known) > _MOST_COMPARED:
        folded = _as_number(word)
        return next((name for name in known if _as_number(name) == folded), None)
    by_plain = {plain(name): name for name in known}
    close = difflib.get_close_matches(wanted, by_plain, 1, cutoff)
    close = close or [name for name in by_plain if len(wanted) > 2 and name.startswith(wanted)]
    return by_plain[close[0]] if close else None


def _as_number(name: str) -> str:
    return name.casefold().lstrip("0").removesuffix(".0")


def suggestion(word: str, known: Collection[str]) -> str:
    """ "; did you mean X?" for the end of a message about an unknown word, or "" if no known one is near."""
    meant = nearest(word, known)
    return "" if meant is None else f"; did you mean {quoted(meant)}?"


def choices(word: str, known: Collection[str]) -> str:
    """As `suggestion`, but where nothing is near it lists the few words that are allowed."""
    return suggestion(word, known) or f"; use one of {', '.join(known)}"


def quoted(text: str) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def visible(text: str) -> str:
    """The text with its control codes, and the codes that reverse the text after them, written as escapes."""
    return _HIDDEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def printable(text: str) -> str:
    """A column or a key in the place of a fault, in quotes only if it needs them."""
    return text if text.isprintable() and len(text) < 80 else quoted(text)


def listed(names: Sequence[str], most: int = 5, show: Callable[[str], str] = quoted) -> str:
    shown = ", ".join(map(show, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")


def megawatts(value: float) -> str:
    return f"{value:,.{1 if abs(value) >= 10 else 4}f}".rstrip("0").rstrip(".") + " MW"


def natural_key(name: str) -> str:
    """A key that sorts 2 before 10. A run of digits becomes its length and value; the name settles 1 against 01."""
    parts = _DIGITS.split(name)
    for i in range(1, len(parts), 2):
        digits = parts[i].lstrip("0")
        parts[i] = f"\x01{chr(len(digits) + 1)}{digits}"
    return "".join(parts) + "\x00" + name
