"""The drivers' error is public here too."""

from butlerlab_drivers import InstrumentError

__all__ = ["InstrumentError"]
