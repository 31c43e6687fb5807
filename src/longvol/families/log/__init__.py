"""EGARCH and its relatives: recursions in the log variance."""
