"""When two causes say the same."""

import re

_FIGURE = re.compile(r"[-+]?\b[0-9][0-9.]*(?: (?:m|s|ms)\b| %|°)")


def kind_of(cause: str) -> str:
    """The cause without its figures, which change from scan to scan."""
    return _FIGURE.sub("", cause)
