"""What an operator does between runs."""
