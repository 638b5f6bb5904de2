"""Model families: weights from parameters, parameters from sums, sampling, and the model file."""
