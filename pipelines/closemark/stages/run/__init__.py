"""A run: the open workspace, what was asked, and the plan for each family."""
