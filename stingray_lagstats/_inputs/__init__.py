"""The one way in: bands and a reference, read once, on one clock, and ready to be cut."""
