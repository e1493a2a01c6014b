"""The run folder, and other people's files."""
