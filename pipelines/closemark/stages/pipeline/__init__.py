"""The stages of a run, from preparing each family to publishing and reporting."""

from closemark.stages.moved import forwarded

__getattr__ = forwarded("pipeline.sequence", "run_pipeline")
