"""The Canada High Yield family."""
