"""What comes in: frames put to RAW or monitored, and the revolution frequency."""
