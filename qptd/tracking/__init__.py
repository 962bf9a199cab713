"""From batches over time to estimates. Nothing here has a socket, a clock or a file."""
