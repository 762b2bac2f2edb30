"""The Daily Short family."""
