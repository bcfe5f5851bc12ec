"""Reads register maps from files: a module for each kind of file, each giving the same plain description.

`loading.py` is the way in. It is not imported here, so that code which needs one format does not load all.
"""
