"""From a channel, and the flaws of the optics around it, to the counts that are expected."""
