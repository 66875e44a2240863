"""The live console: a client of a running flow's telemetry and control."""
