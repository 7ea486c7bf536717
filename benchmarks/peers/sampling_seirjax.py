"""Effective draws and CPU seconds of whole calls of `seirjax.fit`, in whichever release this Python has.

Run it as a script: CASES.csv POPULATION UNCERTAINTY FITS. The first fit, which compiles, does not count.
"""

import json
import sys
import time

import seirjax

path, population, uncertainty, fits = sys.argv[1:]
seirjax.configure()
cases, runs = seirjax.read_cases(path), []
for seed in range(int(fits) + 1):
    began = time.process_time()
    fit = seirjax.fit(cases, population=float(population), disease="covid-19", uncertainty=uncertainty, seed=seed)
    runs.append(fit.details["sampling"] | {"seconds": time.process_time() - began})
print(json.dumps({key: sum(run[key] for run in runs[1:]) for key in ("effective_draws", "divergences", "seconds")}))
