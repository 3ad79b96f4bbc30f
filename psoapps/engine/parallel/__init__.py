"""Worker processes and clusters, and the simulator calls that are sent to them."""
