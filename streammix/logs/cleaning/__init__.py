"""Raw values to ids, states and times, and the choice of rows."""
