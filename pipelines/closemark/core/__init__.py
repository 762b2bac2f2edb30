"""Errors, configuration and contracts: what every other layer stands on."""
