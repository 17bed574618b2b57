"""The command line, papermill runs and the book build. Nothing else imports this."""


class PublishError(Exception):
    """A command cannot go on. The message is all that the user needs to see."""
