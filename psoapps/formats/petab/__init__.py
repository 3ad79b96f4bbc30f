"""Reads PEtab problems and their SBML models."""
