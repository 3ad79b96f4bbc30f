"""The search for small budgets: fit surrogates to all that is known, and search those."""
