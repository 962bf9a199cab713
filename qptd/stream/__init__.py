"""One link's batches: repeats, clocks, checkpoints and estimates. Nothing here has a socket, a clock or a file."""
