"""Indexes whose bonds are judged at every close."""
