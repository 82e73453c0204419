"""The message that tells of the agent itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceState:
    """Whether a device answers; None until it has been asked."""

    online: bool | None
    detail: str | None = None
