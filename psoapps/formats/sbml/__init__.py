"""SBML models: reading them, translating them into terms, and writing them back."""
