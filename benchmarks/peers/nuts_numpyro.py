"""NumPyro's default NUTS over adaptive diffeqsolve, until every parameter has 400 effective draws."""

import json
import os
import sys
import threading
import time
from pathlib import Path

began = time.perf_counter()
spec, patience = json.loads(Path(sys.argv[1]).read_text()), float(sys.argv[2])
progress = {"effective": 0.0, "draws": 0}


def finish(done):
    print(json.dumps(progress | {"seconds": time.perf_counter() - began, "finished": done}), flush=True)
    os._exit(0)


def sample():
    import jax
    import numpy as np
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    from benchmarks.peers import smooth_model

    both = smooth_model.with_diffrax(spec)
    mcmc = MCMC(NUTS(potential_fn=lambda x: both(x)[0]), num_warmup=1000, num_samples=500, progress_bar=False)
    key, draws = jax.random.key(0), []
    while progress["effective"] < 400:
        mcmc.run(key, init_params=smooth_model.start(spec))
        draws.append(np.asarray(mcmc.get_samples()))
        mcmc.post_warmup_state, key = mcmc.last_state, mcmc.last_state.rng_key
        progress.update(
            effective=float(effective_sample_size(np.concatenate(draws)[None]).min()), draws=500 * len(draws)
        )


timer = threading.Timer(patience, finish, [False])
timer.daemon = True
timer.start()
sample()
finish(True)
