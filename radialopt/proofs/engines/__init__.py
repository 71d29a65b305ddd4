"""The searches. Each is an `Engine`, with its line in the portfolio."""
