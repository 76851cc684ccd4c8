"""Finding and checking the revolution frequency."""
