"""The compiled numerical methods that give a model's states."""
