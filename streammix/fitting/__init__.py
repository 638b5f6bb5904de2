"""EM, its stopping rule, the search among starts, and the choice of cluster count."""
