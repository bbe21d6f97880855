"""The error that a user can mend."""


class UserError(Exception):
    """A mistake in flags, settings, a file or the cluster. The message names the cause and the fix."""
