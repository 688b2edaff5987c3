"""What users call. Each entry point checks its arguments, and hands a job to the engine."""
