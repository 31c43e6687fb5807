"""From text to named columns: separators, the rows of data, and their header."""
