"""Serials and lots. Two that look alike must be the same, or a retest would count as another part."""

from hil.errors import InputError

LONGEST = 255  # what STDF can hold
# Python calls these no white space, but they show as nothing, and come along with text that is pasted.
_INVISIBLE = (
    "\u00ad\u034f\u180e\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"  # joiners, marks and zero-width spaces
    "\u115f\u1160\u3164\uffa0\u17b4\u17b5\u2800"  # fillers, and the empty Braille cell
    "\u180b\u180c\u180d" + "".join(map(chr, range(0xFE00, 0xFE10)))  # variation selectors
)


def trimmed(text: str) -> str:
    """Without blanks of any kind at its ends. A scanner may add them, and release 0.1.0 stored them."""
    while (shorter := text.strip().strip(_INVISIBLE)) != text:
        text = shorter
    return text


def vet_label(text: str, what: str = "a serial") -> str:
    label = trimmed(text)
    if not 1 <= len(label) <= LONGEST or not label.isprintable() or set(label) & set(_INVISIBLE):
        raise InputError(f"{what} must be 1 to {LONGEST} printable characters, not counting blanks at its ends")
    return label
