"""The framers, which cut a stream of bytes into RTU, ASCII or MBAP frames.

A framer does no I/O and reads no clock. The link gives it bytes and times, and gets frames back.
Start with `frame.py`, which has the interface that they share.
"""
