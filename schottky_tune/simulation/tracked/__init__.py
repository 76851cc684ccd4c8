"""Schottky signals from macro-particles tracked turn by turn.

Positions are in units of the matched RMS beam size. There are no collective effects, and coherent
signals are those of the macro-particles, far weaker than those of a real beam.
"""
