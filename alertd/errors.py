"""The root of every error that alertd raises on purpose."""


class AlertdError(Exception):
    """Its text is one line that names the cause, fit to show to a user."""


class InputError(AlertdError, ValueError):
    """Input that cannot be understood. `field` names the element, parameter or column at fault."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field
