"""From one table to a `Fit`, with its error bars and its misfit."""
