"""Whatever would change a published figure: trying it, keeping it pending, applying it."""
