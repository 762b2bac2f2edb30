"""The quality gate: checking new rows, and stopping the indexes that need bad ones."""

from closemark.stages.moved import forwarded

__getattr__ = forwarded("gate.checks", "check", "failed_checks", "force")
