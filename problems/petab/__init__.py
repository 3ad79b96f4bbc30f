"""PEtab version 1 problems, as the models and experiments that `fit` works on."""
