"""Why a card is not used, and what its owner can do about it."""

from typing import NamedTuple

_SEND_IT = "Please send us this warning, and what `seirjax devices` prints."
_BUSY = "Another program may have the GPU, and nvidia-smi shows which."
UPDATE, NO_DISPLAY = "Update NVIDIA's driver.", "Use a GPU that drives no display."
_BY_STATUS = {
    "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH": "If the driver has just been updated, restart the machine.",
    "CUDA_ERROR_DEVICE_UNAVAILABLE": _BUSY,
    "CUDA_ERROR_OUT_OF_MEMORY": _BUSY,
    "CUDA_ERROR_LAUNCH_TIMEOUT": NO_DISPLAY,
    "CUDA_ERROR_UNSUPPORTED_PTX_VERSION": UPDATE,
}


class Cause(NamedTuple):
    text: str  # it completes "because ..."
    remedy: str = _SEND_IT


class Fault(NamedTuple):
    subject: str  # the card
    cause: Cause
    spoils_earlier: bool = False  # it has just been caught in a wrong result, after giving others


class CardError(Exception):
    def __init__(self, text: str, remedy: str = _SEND_IT) -> None:
        super().__init__(text)
        self.cause = Cause(text, remedy)


class DriverError(CardError):
    def __init__(self, call: str, status: str) -> None:
        self.status, self.is_out_of_memory = status, status == "CUDA_ERROR_OUT_OF_MEMORY"
        is_hosts = self.is_out_of_memory and call.endswith("Host")
        remedy = "Free some of the host's memory." if is_hosts else _BY_STATUS.get(status, _SEND_IT)
        super().__init__(f"the driver's {call} gave {status}", remedy)
