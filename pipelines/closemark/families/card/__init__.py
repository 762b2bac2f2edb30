"""The CaRD family."""
