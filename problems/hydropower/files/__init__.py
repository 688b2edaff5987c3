"""Tables as people save them: encodings, separators, numbers, units and dates."""
