"""Training of the networks on simulated beams. All of it but `recipe` needs torch."""
