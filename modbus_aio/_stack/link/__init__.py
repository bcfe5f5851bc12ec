"""The path of a frame between bytes and a role, the same on every medium."""
