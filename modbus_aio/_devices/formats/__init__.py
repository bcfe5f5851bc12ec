"""Reads register maps from files: a module for each kind of file, each giving the same plain description."""

from .loading import load_profile

__all__ = ["load_profile"]
