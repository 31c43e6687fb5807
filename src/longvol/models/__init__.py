"""Whole models: their options, their parameter vectors and the table of names."""
