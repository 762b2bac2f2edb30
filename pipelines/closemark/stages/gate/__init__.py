"""The quality gate: checking new rows, and stopping the indexes that need bad ones."""
