"""A mixture as a sum of terms: weights from parameters, parameters from sums, and the file."""
