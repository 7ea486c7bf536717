"""Published values of R0 and the periods, and the presets drawn from them. Nothing here imports JAX."""

from seirjax.literature.presets import PRESETS, Preset, preset
from seirjax.literature.severity import OUTCOMES, SevereOutcome
from seirjax.literature.table import OWN, PROVENANCE, Published, author_and_year, place_of, published, quoted

__all__ = [
    "OUTCOMES",
    "OWN",
    "PRESETS",
    "PROVENANCE",
    "Preset",
    "Published",
    "SevereOutcome",
    "author_and_year",
    "place_of",
    "preset",
    "published",
    "quoted",
]
