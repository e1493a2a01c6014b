"""The matrix: its figures, the design that it follows, and the part that is off."""
