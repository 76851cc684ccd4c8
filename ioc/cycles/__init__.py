"""The tune against time in the machine's cycle, for the IOC and `replay` alike. It does no I/O."""
