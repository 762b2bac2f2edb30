"""The quality gate on inputs, and proofs of results."""
