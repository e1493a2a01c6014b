class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and the remedy."""


class OtherLabels(InputError):
    """The data does not have the design's ports and antennas. `labels` is how many it has, if that is known."""

    def __init__(self, message: str, labels: int | None = None) -> None:
        super().__init__(message)
        self.labels = labels
