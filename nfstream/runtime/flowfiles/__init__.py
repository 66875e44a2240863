"""From a flow file to a checked graph of blocks. Nothing here starts a process."""
