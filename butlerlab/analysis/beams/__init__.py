"""The beams: their metrics, their synthesis, their levels, and what changed them."""
