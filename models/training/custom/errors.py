"""The error of this package."""


class TrainingError(ValueError):
    """What was asked cannot be simulated, learnt or scored. The message says why, and what would work."""
