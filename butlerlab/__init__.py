"""Measure Butler matrices and their beams, and find out why a unit is off.

The names in `__all__` are the public interface, and every submodule is private. They are listed in `__init__.pyi`,
and imported on first use, so that the command line starts without the numerical libraries.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
