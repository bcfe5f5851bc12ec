"""Turns the SunSpec models that a device has into the description of its points.

A *model* is a numbered block of registers, such as 103 for a three-phase inverter. Its *definition* lists
its points, and may have *groups* of points that repeat, such as one group for each string of panels.
"""
