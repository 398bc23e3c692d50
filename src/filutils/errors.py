"""What filutils raises and warns with."""


class InputError(ValueError):
    """A mistake in the input. The message names the cause and the cure."""


class Cancelled(Exception):
    """A run was stopped on request."""


class FilutilsWarning(UserWarning):
    """The run goes on, but the user should know something about the input."""
