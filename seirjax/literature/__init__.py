"""Published values of R0 and the periods, and the presets drawn from them. Nothing here imports JAX."""

from seirjax.literature.presets import PRESETS, Preset, preset
from seirjax.literature.table import PROVENANCE, Published, published, quoted

__all__ = ["PRESETS", "PROVENANCE", "Preset", "Published", "preset", "published", "quoted"]
