"""What the exported files say about one installation."""

from dataclasses import dataclass

from ioc.pv_description import Pv
from ioc.pv_table import Y
from preprocessing.errors import InputError

OPERATOR_FILE = "operator.bob"
CYCLE_FILE = "cycle.bob"
AVERAGES_FILE = "averages.bob"
AVERAGES_Y_FILE = "averages-y.bob"
RIPPLE_FILE = "ripple.bob"
INPUT_FILE = "input.bob"
EXPERT_FILE = "expert.bob"
DISPLAY_TITLES = {
    OPERATOR_FILE: "Operator",
    CYCLE_FILE: "Cycle",
    AVERAGES_FILE: "Averages",
    RIPPLE_FILE: "Ripple",
    INPUT_FILE: "Input",
    EXPERT_FILE: "Expert",
}
NOTICE = "Written by `schottky-tune export`; a later export replaces this file."
MAX_DESCRIPTION_LENGTH = 50


@dataclass(frozen=True)
class Site:
    table: dict[str, Pv]
    prefix: str
    """Checked by IocSettings, so it needs no quoting in any of the formats."""
    description: str
    """The user's own words, for headings."""
    tune_range: tuple[float, float]

    @property
    def has_y(self) -> bool:
        return f"{Y}TUNE" in self.table

    @property
    def planes(self) -> tuple[str, ...]:
        """What stands before the names of each plane's PVs."""
        return ("", Y) if self.has_y else ("",)

    def named(self, plane: str, caption: str) -> str:
        """The caption, after its plane's name where there are two."""
        return f"{'y' if plane else 'x'}: {caption}" if self.has_y else caption

    def __post_init__(self) -> None:
        if not 0 < len(self.description.strip()) <= MAX_DESCRIPTION_LENGTH:
            raise InputError(f"the description must have 1 to {MAX_DESCRIPTION_LENGTH} characters")
        for character in self.description:
            # Phoebus would read $ as the start of a macro, and XML cannot hold control characters.
            if character == "$" or not character.isprintable():
                raise InputError(f"the description cannot have {character!r} in it")
