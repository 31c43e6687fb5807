"""From the best optimum to an estimate with standard errors, intervals and notes."""
