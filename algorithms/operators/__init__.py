"""The compiled steps that algorithms share."""
