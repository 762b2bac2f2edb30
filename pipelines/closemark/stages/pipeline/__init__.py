"""The stages of a run, from preparing each family to publishing and reporting."""
