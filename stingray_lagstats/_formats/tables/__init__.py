"""Tables with labelled columns, whatever kind of file they came from."""
