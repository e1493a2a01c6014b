"""Turntable drivers. They speak the protocol; limits, deadlines and backlash are the job of the caller."""
