"""From a model and its data to a likelihood, and from its optimum to a `FitResult`."""
