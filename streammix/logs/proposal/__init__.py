"""A first config for a log, from a sample of it."""
