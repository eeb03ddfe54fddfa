"""What outlives a run: checkpoints in every released format, and the files of results."""
