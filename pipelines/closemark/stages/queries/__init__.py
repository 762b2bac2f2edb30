"""Answering questions about what is published. Nothing here writes to a workspace."""
