"""Numbers and names as people read them."""

import re
from collections.abc import Iterable, Mapping

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def byte_size(count: float) -> str:
    return f"{count / 2**30:.2f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


def percent(share: float) -> str:
    return f"{100 * share:.3g} %" if share == 0 or share >= 1e-6 else "under 0.0001 %"


def describe_kinds(shares: Mapping[str, float]) -> str:
    return ", ".join(f"{kind} ({percent(share)})" for kind, share in shares.items())


def sides(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)
