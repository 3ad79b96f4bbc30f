"""Import of PEtab problems and their SBML models."""
