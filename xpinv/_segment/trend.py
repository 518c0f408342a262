"""What the user asks of a segmentation. Positions and lengths are in the units of the model."""

from dataclasses import asdict, dataclass

LOSSES = ("squares", "huber")
MONOTONE = ("increasing", "decreasing")
SHAPES = (*MONOTONE, "convex", "concave")

# Picking k breaks among candidates takes about k³ operations. Beyond this many, the breaks come
# from the search on samples alone, which knows no constraints.
MOST_PICKED_BREAKS = 128


@dataclass(frozen=True)
class Trend:
    """The loss and the constraints. A result keeps them, as its intervals need them again."""

    loss: str = "squares"
    shape: str | None = None
    through: tuple[tuple[float, float], ...] = ()  # points (x, y), ascending in x
    fixed_breaks: tuple[float, ...] = ()  # ascending
    min_length: float = 0.0
    is_weighted: bool = False  # whether the result keeps weights

    @property
    def is_constrained(self) -> bool:
        """Whether there is any constraint."""
        return bool(self.shape or self.through or self.fixed_breaks or self.min_length)

    def described(self) -> list[str]:
        """Return each setting in a few words."""
        settings = asdict(self)
        weights = "weights" if settings.pop("is_weighted") else "no weights"
        return [*(f"{name}={value!r}" for name, value in settings.items()), weights]


@dataclass(frozen=True)
class Count:
    """How many breaks to look for, and how hard."""

    given: int | None  # None leaves it to the criterion
    most: int  # that the criterion may choose
    penalty: float
    effort: str
