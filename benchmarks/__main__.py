import subprocess
import sys

PARTS = ("fitting", "ensembles", "chance", "commands", "calibration", "reading", "strata", "sampling", "nuts")

# A process for each part, so that none inherits another's compiled programs or memory.
for part in sys.argv[1:] or PARTS:
    if part not in PARTS:
        sys.exit(f"Unknown part '{part}'. Choose from: {', '.join(PARTS)}.")
    print(f"\n== {part}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
