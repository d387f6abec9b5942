"""What this process has told the user about its kernels."""

import logging

notices: dict[str, None] = {}
"""Each text, in the order in which it was given."""


def notify(text: str) -> None:
    if text not in notices:
        notices[text] = None
        logging.getLogger("refugia").warning("note: %s", text)


def summary(error: Exception) -> str:
    """An error in one line. A compiler's can run to thousands."""
    return f"{type(error).__name__}: {error}".strip().splitlines()[0][:200].rstrip(".")
