"""The link, which carries frames between a transport and a role in the same way on every medium.

Start with `link.py`, and then read its base class in `protocol.py`.
"""
