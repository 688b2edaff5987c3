"""Results and their files. They are plain data, independent of the engine and the figures."""
