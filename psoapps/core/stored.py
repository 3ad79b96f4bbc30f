"""The version of each kind of file that users keep. Every later release must open all of them."""

from typing import Literal, TypeAlias

from psoapps.core.errors import InputError

Kind: TypeAlias = Literal["result", "journal", "study folder", "problem", "model", "study"]

FORMATS: dict[Kind, int] = {
    "result": 1,
    "journal": 1,
    "study folder": 1,
    "problem": 1,
    "model": 1,
    "study": 1,
}


def require_readable(kind: Kind, found: float, place: object) -> None:
    if found > FORMATS[kind]:
        raise InputError(
            f"{place}: this {kind} has format {found:g}, from a newer psoapps. Upgrade psoapps to "
            "read it."
        )
