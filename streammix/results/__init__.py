"""What a run writes: the output folder, assignments, the summary, and simulated logs."""
