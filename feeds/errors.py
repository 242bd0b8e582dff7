"""The error that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the file and line, if any, and why."""
