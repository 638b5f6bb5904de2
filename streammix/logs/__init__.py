"""Files to clean events."""
