"""Regression on pseudo-values. See docs/derivations.md, "Regression"."""
