"""Designs, settings and measured data. No I/O."""
