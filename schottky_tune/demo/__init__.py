"""An IOC in a process of its own, a simulated beam, and a live view of both."""
