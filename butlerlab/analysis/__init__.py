"""Arrays in, results out. No files and no instruments. docs/methods.md gives each formula and its limits."""
