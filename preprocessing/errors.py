"""The faults that are not the program's own."""


class InputError(ValueError):
    """A user's mistake. The message is one line that names the cause."""


class BadFrame(ValueError):
    """A frame that cannot be measured. The message names the cause."""


class NoSignal(BadFrame):
    """A sound frame that gives no spectrum, for want of f_rev. The message says why."""


class BadFRev(BadFrame):
    """A revolution frequency that cannot be this frame's."""
