"""How well the data pin a fit down. Every problem here has a negative log-likelihood."""
