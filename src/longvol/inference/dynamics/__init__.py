"""What parameters imply: simulated paths, stability and responses to news."""
