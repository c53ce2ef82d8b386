"""Users' text as values that remember their place: files, YAML, tables and units."""
