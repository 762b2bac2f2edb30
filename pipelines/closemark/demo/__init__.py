"""A seeded synthetic market. Nothing in it is real market data."""
