"""What a source holds and what becomes of each part, so that nothing is dropped in silence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_NAMED = 6


@dataclass(frozen=True)
class LeftOut:
    """Parts that do not reach the output, for one reason."""

    parts: int | Sequence[str]
    """Their names, or how many they are."""
    why: str
    """Whole sentences: the reason, then the remedy if there is one."""

    @property
    def count(self) -> int:
        return self.parts if isinstance(self.parts, int) else len(self.parts)


@dataclass(frozen=True)
class Inventory:
    """The parts of one kind in a source. Those that no field accounts for are warned of too."""

    kind: str
    """In the plural: "pages", "series", "variables", "extensions" or "files"."""
    held: int
    """Counted from the container itself, not from what the reader understood of it."""
    filtered: int = 0
    copied: int = 0
    """Written out unchanged, or rebuilt, as pyramid levels are."""
    declined: int = 0
    """Left out because the user chose others, which needs no warning."""
    left_out: Sequence[LeftOut] = ()

    def warnings(self) -> Iterator[str]:
        known = self.filtered + self.copied + self.declined + sum(g.count for g in self.left_out)
        unknown = LeftOut(self.held - known, "The reader cannot place them. Keep the source.")
        for group in (*self.left_out, unknown):
            if group.count > 0:
                verb = "is" if group.count == 1 else "are"
                yield (
                    f"{group.count:,} of the source's {self.held:,} {self.kind} {verb} left out"
                    f"{_named(group.parts)}. {group.why}"
                )


def _named(parts: int | Sequence[str]) -> str:
    if isinstance(parts, int):
        return ""
    more = f" and {len(parts) - _NAMED:,} more" if len(parts) > _NAMED else ""
    return f": {', '.join(parts[:_NAMED])}{more}"
