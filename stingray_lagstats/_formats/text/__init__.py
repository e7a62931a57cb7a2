"""Text files as columns of numbers."""
