"""Why a state folder cannot be used."""

from agent.system.errors import JobError


class StoreError(JobError):
    """The message names the folder or file, and the cause."""


class StoreBusyError(StoreError):
    """Another process owns the state."""


class NoStoreError(StoreError):
    """Nothing has been stored there yet."""


class LostStoreError(NoStoreError):
    """Something was stored there, and is gone."""
