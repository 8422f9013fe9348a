"""The error with which a command stops."""


class InputError(Exception):
    """Bad input, which stops a command with exit code 2. The message names the path and the cause."""
