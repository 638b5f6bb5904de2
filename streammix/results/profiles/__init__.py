"""Who is in each cluster, what its sessions reach, and when they come."""
