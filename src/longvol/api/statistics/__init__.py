"""Tests and estimators that take a series, and no model."""
