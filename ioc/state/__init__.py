"""What is kept on disk: saved settings, the beam-off reference and captures."""
