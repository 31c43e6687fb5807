"""MF2-GARCH: a short-run GJR-GARCH times a long-run factor."""
