"""Tables whose own log says which files, rows and columns count."""
