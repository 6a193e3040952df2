"""The battery: the cell, the methods that estimate its charge, and the gauge around any of them."""
