"""Batches and checkpoints on disk: the database, and recordings in JSON Lines."""
