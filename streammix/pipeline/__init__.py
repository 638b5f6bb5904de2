"""The order of the stages. The commands and the Python interface both call this."""
