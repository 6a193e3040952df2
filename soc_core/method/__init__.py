"""What a method is, and what every method is built from."""
