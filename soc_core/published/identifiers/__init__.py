"""Identifiers: they learn the parameters of a cell model while it runs."""
