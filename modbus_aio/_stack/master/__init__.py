"""The master: a queue that owns the line, and the unit handles that feed it."""
