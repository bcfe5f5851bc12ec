"""Turns the entities of Home Assistant's Modbus integration into points.

An *entity* is one sensor, switch, cover or the like. Each kind has a function that takes an `Entity` and
yields its points. A *hub* is one connection, and has a list of entities of each kind.
"""
