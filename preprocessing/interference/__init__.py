"""Tones, and the beam-off reference."""
