"""GARCH and its relatives, up to HYAPARCH: recursions in a power of the variance."""
