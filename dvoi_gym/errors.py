"""The errors that name a user's mistake."""


class UserError(ValueError):
    """Bad input. The message names the cause, and the command prints it without a traceback."""


class ScenarioError(UserError):
    """A scenario that cannot be read or simulated."""
