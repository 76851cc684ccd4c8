"""Around the chain, for the IOC and `replay` alike: choices, doubts, stalls and cycles."""
