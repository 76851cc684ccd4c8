"""Samples to a spectrum folded onto the tune grid."""
