"""Ports, sockets, TLS, listening and reconnecting: all that differs between media and systems."""
