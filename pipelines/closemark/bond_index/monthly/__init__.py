"""Indexes whose profile is fixed once a month, and bought at the month end."""
