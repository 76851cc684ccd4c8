"""What a replay can tell from a whole recording, and a live chain cannot from one frame."""
