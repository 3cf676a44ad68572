"""What an analysis was made from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    """A study or file, by ``name``, with so many ``trials`` in all, under the user's ``limits``.

    ``left_out`` says in sentences which trials could not be used. A table that is ``thinned`` has
    more rows than a model holds, so that only a choice of them was analysed.
    """

    name: str = ""
    trials: int = 0
    limits: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    thinned: bool = False
