"""The stages of a run: the only layer that joins calculation to storage."""
