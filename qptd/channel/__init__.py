"""The algebra of channels: arrays in, arrays out."""
