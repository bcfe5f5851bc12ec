"""Bytes and times in, whole frames out. No I/O and no clock."""
