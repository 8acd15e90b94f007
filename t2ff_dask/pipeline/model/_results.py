"""What the public functions return."""

from dataclasses import asdict, dataclass, field

from t2ff_dask.pipeline.model._records import InspectedImage, Provenance
from t2ff_dask.pipeline.model._views import image_views, remarks
from t2ff_dask.support import counted, facts, percent, tag


@dataclass(frozen=True)
class Report:
    """The outcome of `process`. Counts cover the whole job, earlier runs of it included."""

    source: str
    dest: str
    status: str
    pixels: int
    repaired: int
    unresolved: int
    """Noisy pixels left as they were, with no good pixel within `max_window`."""
    blocks: int
    blocks_done_before: int
    """Blocks that an earlier run had finished."""
    seconds: float
    """The wall time of this run."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    provenance: Provenance = field(repr=False)

    def to_dict(self) -> dict[str, object]:
        return asdict(self)

    def _repr_html_(self) -> str:
        blocks = f"{self.blocks:,}"
        if self.blocks_done_before:
            blocks += f", of which {self.blocks_done_before:,} were finished earlier"
        summary = {
            "Source": self.source,
            "Result": self.dest,
            "Repaired": f"{self.repaired:,} of {counted(self.pixels, 'pixel')} "
            f"({percent(self.repaired / self.pixels)})",
            "Unresolved": f"{self.unresolved:,}",
            "Blocks": blocks,
            "Time": f"{self.seconds:.1f} s",
        }
        return str(
            tag(
                "div",
                tag("b", f"t2ff: {self.status}"),
                facts(summary),
                remarks(self.warnings, self.notes),
            )
        )


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found in a sample of each image, and how a run would go."""

    source: str
    format: str
    images: tuple[InspectedImage, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    advice: str
    command: str | None
    """The recommended command, quoted for a shell; None if the source would be refused."""

    def to_dict(self) -> dict[str, object]:
        return asdict(self)

    def _repr_html_(self) -> str:
        view = tag(
            "div",
            tag("b", f"{self.source} ({self.format})"),
            *image_views(self.images),
            remarks(self.warnings, self.notes),
            tag("p", self.advice),
            tag("pre", self.command) if self.command else None,
        )
        return str(view)


@dataclass(frozen=True)
class Problem:
    """One fault in an output."""

    kind: str
    """One of unfinished, missing, altered and unreadable."""
    path: str
    """The file or array, relative to the output."""
    message: str
    array: str | None = None
    block: int | None = None
    """With `array`, the block that has to be done again."""


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`; true when the output is complete and intact."""

    dest: str
    complete: bool
    blocks: int
    """Blocks checked, pyramid levels included."""
    problems: tuple[Problem, ...]

    @property
    def ok(self) -> bool:
        return self.complete and not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, object]:
        return {"ok": self.ok, **asdict(self)}
