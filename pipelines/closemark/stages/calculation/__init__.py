"""Running a family's steps over a plan, and merging the results with what is published."""
