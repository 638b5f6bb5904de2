"""A pass over the shards, on threads or on Dask."""
