"""The terms whose sum is a session's log-density in a cluster: see `base`."""
