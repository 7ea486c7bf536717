"""What an ensemble's `device` means on this machine."""

from collections.abc import Iterator
from typing import NamedTuple

import jax

from seirjax.cuda import driver
from seirjax.cuda.driver import Card
from seirjax.cuda.faults import Cause
from seirjax.errors import InputError, one_of
from seirjax.machine import parallel, runtime
from seirjax.machine.options import DEVICE_KINDS, DeviceChoice


class Placement(NamedTuple):
    cards: list[Card]  # for our own kernels
    for_xla: DeviceChoice  # the CPU, if JAX has no GPU
    fault: Cause | None = None  # why no card can be reached, though there may be some

    @property
    def is_xla_on_cpu(self) -> bool:
        return bool(runtime.devices(self.for_xla)[0].platform == "cpu")


def place_of(device: DeviceChoice, engine: str = "auto") -> Placement:
    """Raises InputError if a GPU is asked for and there is none."""
    if isinstance(device, str):
        device = one_of("device", device, DEVICE_KINDS)
    if engine == "xla" or _is_cpu(device):
        runtime.devices(device)
        return Placement([], device)
    cards, absence, fault = driver.survey()
    if not isinstance(device, str | None):
        return Placement([card for card in cards if card.number == device.local_hardware_id], device, fault)
    try:
        runtime.devices(device)
    except InputError:
        if absence:
            where = parallel.cluster_worker() or "this machine"
            raise InputError(
                f"seirjax found no GPU on {where}: {absence}, and JAX has none either. Check that nvidia-smi lists a "
                "GPU, or use --device cpu."
            ) from None
        return Placement(cards, runtime.host(), fault)
    return Placement(cards, device, fault)


def _is_cpu(device: DeviceChoice) -> bool:
    if device is None:  # as after `configure(cpu_only=True)`
        return bool(jax.config.values["jax_platforms"] == "cpu")
    return bool(getattr(device, "platform", device) == "cpu")


def described() -> Iterator[str]:
    """What was found, and what will be used."""
    place, for_xla = place_of(None), runtime.devices()
    for card in place.cards:
        remark = f", not used, because {card.fault.text}" if card.fault else ", with a display" * card.has_watchdog
        yield f"cuda {card.number}: {card.name}{remark}"
    for device in dict.fromkeys([*for_xla, *runtime.devices(runtime.host())]):
        yield f"{device.platform} {device.id}: {device.device_kind}"
    cards = sum(not card.fault for card in place.cards)
    used = f"{cards} GPU" if cards else f"{len(for_xla)} {for_xla[0].platform.upper()}"
    yield (
        f"seirjax will use {used} device(s) for ensembles, and the CPU for the rest, in float64, "
        f"with jax {runtime.versions()['jax']}."
    )
    if place.fault:
        yield f"No GPU can run seirjax's own kernels, because {place.fault.text}. {place.fault.remedy}"
    elif _is_cpu(None):
        yield "No GPU was looked for, because JAX_PLATFORMS is cpu."
    elif place.is_xla_on_cpu and not place.cards:
        yield f"No GPU was found: {driver.survey().absence}."
