"""From lines of text to cells, and from cells to numbers and dates."""
