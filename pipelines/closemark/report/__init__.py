"""Factsheets, notices, delivery files and explanations, from frames that the stages hand in."""
