"""Studies an answer after the search: what holds it, what it responds to, what conflicts."""
