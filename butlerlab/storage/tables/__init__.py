"""The reader of last resort, for what people type and what programs export as tables."""
