"""The measures of each vendor feed: a function from its rows to its sheets."""
