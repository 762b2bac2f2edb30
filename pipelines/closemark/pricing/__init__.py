"""From quotes as received to the prices that an index uses."""
