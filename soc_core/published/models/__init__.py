"""Cell models: what the voltage should be."""
