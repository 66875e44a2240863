"""A block's process: its loop, its checkpoints, and what follows its death."""
