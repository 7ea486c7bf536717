"""From LLVM's language to PTX, in a process of its own: LLVM aborts at whatever it cannot lower.

This file is also that process's script, so it imports nothing of seirjax.
"""

import subprocess
import sys

OLDEST_CARD = (5, 0)  # compute capability: Maxwell, the oldest that CUDA 12 supports. PTX runs on all that are newer.
_TRIPLE, _VERSION = "nvptx64-nvidia-cuda", "+ptx70"  # any driver for CUDA 12 reads that version


class LoweringError(Exception):
    """The text completes "because ..."."""


def ptx_of(text: str) -> str:
    command = [sys.executable, "-P", __file__]
    try:  # in a session of its own, since its end by Ctrl-C would be taken for LLVM's failure
        done = subprocess.run(command, input=text, capture_output=True, text=True, start_new_session=True)
    except OSError as error:
        raise LoweringError(f"LLVM could not be started ({error})") from None
    if done.returncode:
        last_words = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise LoweringError(f"LLVM could not compile it for a GPU ({last_words})")
    return done.stdout


def _lowered(text: str) -> str:
    from llvmlite import binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine("sm_{}{}".format(*OLDEST_CARD), _VERSION, opt=2)
    module = llvm.parse_assembly(f'target datalayout = "{machine.target_data}"\ntarget triple = "{_TRIPLE}"\n{text}')
    module.verify()
    return str(machine.emit_assembly(module))


if __name__ == "__main__":
    sys.stdout.write(_lowered(sys.stdin.read()))
