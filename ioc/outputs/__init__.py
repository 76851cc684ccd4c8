"""What goes out: each frame's result, and the summaries of many."""
