"""Import of PEtab problems."""
