"""The one error that users are meant to see."""


class CellgaugeError(Exception):
    """Bad input or a missing tool. The message names the cause and the remedy; commands exit with status 2."""
