"""What can go wrong with an instrument, sorted by what the caller can do about it."""


class InstrumentError(Exception):
    """An instrument cannot do what was asked. The message names the cause and the remedy."""


class TransientError(InstrumentError):
    """A fault that may clear: reconnect and try again."""


class LinkError(TransientError):
    """No connection, no reply in time, or a reply that makes no sense."""


class PositionLost(InstrumentError):
    """The turntable's angle is unknown until someone zeroes it. `moving` says that it still turns."""

    def __init__(self, *args: object, moving: bool = False) -> None:
        super().__init__(*args)
        self.moving = moving
