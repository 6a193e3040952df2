"""The gauge's C interface, and the drop-in folder around it."""
