"""What a key-distribution controller reads from a channel: corrections, error rates and key fractions."""
