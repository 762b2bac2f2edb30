"""Reading vendor files against their contracts."""
