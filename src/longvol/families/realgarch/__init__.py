"""RealGARCH: a log variance that follows a measure."""
