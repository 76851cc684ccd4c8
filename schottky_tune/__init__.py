"""Measure the betatron tune from Schottky signals."""

from importlib.metadata import version

__version__ = version("schottky-tune")
