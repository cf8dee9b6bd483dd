"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, parameter or argument cannot be used. The message names the cause and, if known, the cure."""
