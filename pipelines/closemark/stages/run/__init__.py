"""A run: the open workspace, what was asked, and the plan for each family."""

from closemark.stages.moved import forwarded

__getattr__ = forwarded("run.run", "Request", "Restate", "Run")
