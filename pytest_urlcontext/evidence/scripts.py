"""What a character's script says about where a word or a URL ends."""

from __future__ import annotations

import unicodedata

# By how the Unicode names of their letters start. Korean has spaces, but joins a particle to the word before it.
_UNSPACED = ("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "HANGUL", "THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN")


def is_unspaced(character: str) -> bool:
    """Say whether a character is of a script in which one word may follow another with no space."""
    return not character.isascii() and unicodedata.name(character, "").startswith(_UNSPACED)


def is_in_a_word(character: str) -> bool:
    """Say whether a character is a letter, a digit or an accent, in any script."""
    return unicodedata.category(character)[0] in "LNM"


def is_latin(character: str) -> bool:
    """Say whether a character is ASCII, or a Latin letter or accent."""
    return character.isascii() or unicodedata.name(character, "").startswith(("LATIN", "COMBINING"))
