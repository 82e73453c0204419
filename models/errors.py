"""The errors of this package that a user can mend. Nothing is imported, so that any command can name them."""


class InputError(ValueError):
    """What the user gave cannot be used. The message names the cause."""


class TrainingError(InputError):
    """What was asked cannot be simulated, learnt or scored. The message says why, and what would work."""
