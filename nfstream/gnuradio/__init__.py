"""Links to GNU Radio's ZeroMQ stream blocks, which carry bare items with an optional header of tags."""
