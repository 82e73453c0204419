"""The base of this package's errors about input. Nothing is imported, so that any command can name it."""


class InputError(ValueError):
    """A file that the user gave cannot be used. The message names the place and the cause."""
