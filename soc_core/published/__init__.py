"""The published methods, and the models, identifiers and filters that they are composed of."""
