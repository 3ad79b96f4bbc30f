"""Working examples of every kind of input file."""
