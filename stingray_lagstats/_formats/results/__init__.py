"""The package's results as files."""
