"""Folded spectrum to tune, and the chain that every front end runs."""
