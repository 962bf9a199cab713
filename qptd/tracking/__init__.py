"""From counts over time to a belief about the channel: the filter, and nothing else."""
