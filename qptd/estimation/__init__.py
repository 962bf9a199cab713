"""From a table of counts to the most likely physical channel."""
