"""The method for a product with no current sensor. docs/methods.md gives its equations."""
