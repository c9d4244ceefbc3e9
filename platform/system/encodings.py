"""Telling a text's encoding from its first bytes."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def wide_encoding(head: bytes) -> str | None:
    """The UTF-16 or UTF-32 that a text begins in, if any. Decoding by it keeps the BOM."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:400]
    odd, even = head[1::2].count(0), head[::2].count(0)
    if max(odd, even) > len(head) // 4 + min(odd, even):  # UTF-16 without its mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
