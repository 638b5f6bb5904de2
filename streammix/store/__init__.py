"""Events to session statistics, in memory-mapped shards with a manifest.

Each batch of a file's events becomes a *segment*, sorted by the hash of the id. A range of hashes,
gathered from all segments, is a chunk of whole sessions, and is reduced to a *shard* of rows.
"""
