"""Text files, as editors and shells really save them."""

import json
import re


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, and with any line ending.

    Anything else would be a guess, and raises a ValueError whose arguments are the cause
    and the line number.
    """
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError("this is not UTF-8 or UTF-16 text; save the file as UTF-8", line) from None
    # Ctrl-Z is the end-of-file mark that some Windows tools still append.
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")
