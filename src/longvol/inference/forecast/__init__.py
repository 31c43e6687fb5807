"""Predictive distributions, with their moments and tails."""
