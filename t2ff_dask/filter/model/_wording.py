"""Tell the user what the search for outliers chose, and where it holds back."""

import math
from collections.abc import Iterator, Sequence

from t2ff_dask.filter.model._faults import DEFAULT_THRESHOLD, Findings
from t2ff_dask.filter.model._layout import Layout
from t2ff_dask.filter.model._settings import Channel
from t2ff_dask.support import describe_kinds, percent

_WORTH_SAYING = 5e-5
_MOST_NAMED = 8


def _subject(numbers: list[int], count: int) -> str:
    if len(numbers) == count:
        return "the picture" if count == 1 else "every channel"
    rest = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_NAMED]))}{rest}"


def held_back_warnings(layout: Layout, findings: Sequence[Findings]) -> Iterator[str]:
    pixels = math.prod(layout.shape) / len(findings)
    for reason in dict.fromkeys(each.reason for each in findings if each.spared > _WORTH_SAYING):
        numbers = [n for n, each in enumerate(findings) if each.reason == reason]
        share = sum(findings[number].spared for number in numbers)
        yield (
            f"Detection holds back in {_subject(numbers, len(findings))}, which looks spiky by "
            f"nature: about {round(share * pixels):,} spikes ({percent(share / len(numbers))}) "
            f"are left, as {reason}. If they are faults, repair them with "
            f"threshold={DEFAULT_THRESHOLD} (--threshold {DEFAULT_THRESHOLD})."
        )


def auto_notes(channels: Sequence[Channel], numbers: Sequence[int]) -> Iterator[str]:
    """One note for each choice that `detect="auto"` made among the channels with these numbers."""
    by_choice: dict[tuple[bool, bool, frozenset[str]], list[int]] = {}
    for number in numbers:
        channel = channels[number]
        kinds = frozenset(mean_kinds([channel.findings]))
        choice = channel.has_level_noise, channel.faults is not None, kinds
        by_choice.setdefault(choice, []).append(number)
    for (levels, outliers, _), alike in by_choice.items():
        seen = describe_kinds(mean_kinds([channels[number].findings for number in alike]))
        ways = " and ".join(["extremes"] * levels + ["outliers"] * outliers)
        yield (
            f"Detection in {_subject(alike, len(channels))}: {ways}, as the sample shows "
            f"{seen or 'no salt and pepper, and next to no other fault'}."
        )


def mean_kinds(findings: Sequence[Findings]) -> dict[str, float]:
    """The share of each kind over these channels, the commonest first, without mere traces."""
    totals: dict[str, float] = {}
    for kind, share in (pair for each in findings for pair in each.kinds):
        totals[kind] = totals.get(kind, 0) + share / len(findings)
    least = max(_WORTH_SAYING / 2, sum(totals.values()) / 200)
    ordered = sorted(totals.items(), key=lambda pair: -pair[1])
    return {kind: float(f"{share:.3g}") for kind, share in ordered if share > least}
