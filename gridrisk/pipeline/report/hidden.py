"""Characters that act instead of showing. This imports nothing heavy, so that the terminal can use it too."""

import re

_HIDDEN = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """With control codes, and the codes that reverse the text after them, spelt out."""
    return _HIDDEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
