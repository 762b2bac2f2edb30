"""Calendars and rating scales."""
