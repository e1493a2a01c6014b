"""Acquisition. It reaches instruments only through the drivers, and cannot tell a simulated one from a real one."""
