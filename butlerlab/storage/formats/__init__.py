"""One small reader for each foreign format, chosen by its signature."""
