"""The accessors and subclasses that tie the package to stingray."""
