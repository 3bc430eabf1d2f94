"""What tspo raises and warns of."""


class InputError(ValueError):
    """The caller's data, options or files are wrong. The message names the cause and the remedy."""


class TspoWarning(UserWarning):
    """A result was delivered, but the caller should know how it came about."""
