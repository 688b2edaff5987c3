"""Results and their files: plain data, which know no engine and no figure."""
