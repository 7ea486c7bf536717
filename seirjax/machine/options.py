"""Where the work is done, and with what random numbers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from seirjax.options import TOP, OneOf, Options, WholeNumber, option

if TYPE_CHECKING:
    from jax import Device

DeviceChoice: TypeAlias = "str | Device | None"
"""A kind of device, one device, or None for JAX's default."""

DEVICE_KINDS = ("cpu", "gpu")


@dataclass(frozen=True)
class DeviceOptions(Options):
    TABLE = TOP

    device: "DeviceChoice" = option(
        None,
        "Where to compute. Default: the CPU; for an ensemble, a GPU if there is one.",
        limits=OneOf(DEVICE_KINDS, or_object=True),
        written=str,
        saved=False,
    )


@dataclass(frozen=True)
class SeedOptions(Options):
    TABLE = TOP

    seed: int = option(0, "The same seed gives the same result.", "N", limits=WholeNumber(0, 2**64))


@dataclass(frozen=True)
class ClusterOptions(Options):
    TABLE = None  # an address belongs to one site, not to a study

    scheduler: str | None = option(None, "Spread the work over this Dask cluster.", "ADDRESS")
