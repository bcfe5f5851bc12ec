"""The Modbus functions. Each is one class, which serves both the master and the slave and does no I/O.

A PDU (protocol data unit) is a function code and its data, without the unit id or the checksum. To begin,
read `function.py`, which has the public base class, and `request.py`, which adds what the roles need.

Each function's docstring shows the layout of its request and its reply. The function code, which is the
first byte of both, is left out. A number in brackets is a field's size in bytes, and a field of two bytes
has its high byte first (Application Protocol, section 4.2). A byte count counts the bytes after it.
"""
