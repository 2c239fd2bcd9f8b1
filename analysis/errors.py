"""The one error that means "the input is at fault", as against the program."""


class InputError(ValueError):
    """Bad input. The message names the cause and can be shown to the user as it stands."""
