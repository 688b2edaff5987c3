"""The engine: a job, its batches on devices or on the host, the ledger and checkpoints."""
