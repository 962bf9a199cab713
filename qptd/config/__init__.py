"""The configuration file, one module for each of its tables."""
