"""Predicting labels: a blend of regressions and chains, weighed by cross-validation."""
