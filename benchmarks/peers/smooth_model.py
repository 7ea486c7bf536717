"""seirjax's default posterior, written out by hand for any array library and ODE solver."""

import numpy as np

UNIT = 0.05  # of growth rates


def size(spec):
    return 5 + 2 * len(spec["demographic_sd"]) - 1 - spec["r0_knot"] + 7


def start(spec):
    return np.zeros(size(spec))


def between_knots(spec, times_a_day):
    """At each of those times: the knot before it, and the weight of the next."""
    times, last = np.arange(times_a_day * len(spec["count"]) + 1) / times_a_day, len(spec["demographic_sd"]) - 1
    places = np.clip((times - spec["first_knot"]) / 7, 0, last)
    before = np.minimum(places.astype(int), last - 1)
    return before, places - before


def loss(x, spec, xp, gammaln, solve):
    """The negative log posterior, and R0. x holds growth rates, in their UNIT, and standard normals."""
    latent, infectious = 3.0 * xp.exp(0.2 * x[1]), 2.5 * xp.exp(0.25 * x[2])
    seeds, dispersion = spec["seed_median"] * xp.exp(3 * x[3]), 20 * xp.exp(2 * x[4])
    sds = np.array(spec["demographic_sd"])
    walk, noise = UNIT * xp.append(x[0], x[5 : -7 - len(sds)]), x[-7 - len(sds) : -7]
    steps, weekdays = xp.diff(walk) / (spec["smoothness"] * np.sqrt(7)), spec["weekday_sd"] * x[-7:]
    rates = xp.append(walk[0], xp.append(walk[0] * np.ones(spec["r0_knot"]), walk) + sds * noise)
    mean = latent + infectious
    shape = mean**2 / (latent**2 + infectious**2)
    inner = 1 + rates * mean / shape
    soft = xp.logaddexp(0, 8 * inner) / 8
    log_r = shape * xp.log(soft)
    sigma, gamma, r0, population = 1 / latent, 1 / infectious, xp.exp(log_r[0]), spec["population"]
    knots = spec["first_knot"] + 7.0 * np.arange(len(sds))
    roots = xp.exp(log_r[1:] / 2)
    first = xp.interp(0.0, knots, roots) ** 2
    growth = (xp.sqrt((sigma - gamma) ** 2 + 4 * sigma * gamma * first) - sigma - gamma) / 2
    exposed = seeds * (growth + gamma) / (growth + gamma + sigma)

    def change(t, y):
        infections = xp.interp(t, knots, roots) ** 2 * gamma * y[0] * y[2] / population
        return xp.array([-infections, infections - sigma * y[1], sigma * y[1] - gamma * y[2], sigma * y[1]])

    count = np.array(spec["count"], float)
    onsets = solve(change, xp.array([population - seeds, exposed, seeds - exposed, 0.0]), np.arange(len(count) + 1.0))[
        :, 3
    ]
    factors = xp.exp(weekdays) / xp.mean(xp.exp(weekdays))
    means = xp.maximum(xp.diff(onsets), 1e-9) * factors[np.arange(len(count)) % 7]
    rows = (
        gammaln(count + dispersion)
        - gammaln(dispersion)
        - gammaln(count + 1)
        - dispersion * xp.log1p(means / dispersion)
        - count * xp.log1p(dispersion / means)
    )
    prior = (
        0.5 * (xp.sum(xp.concatenate([x[1:5], noise, x[-7:]]) ** 2) + (log_r[0] - np.log(2.5)) ** 2)
        + 2.5 * xp.sum(xp.log1p(steps**2 / 4))
        - xp.log(mean / soft[0])
        + xp.logaddexp(0, -8 * inner[0])
    )
    return prior - xp.sum(rows * np.array(spec["used"])), r0


def with_scipy(spec):
    from scipy import integrate, special

    def solve(change, y0, days):
        return integrate.odeint(change, y0, days, tfirst=True, rtol=1e-10, atol=1e-8)

    return lambda x: loss(x, spec, np, special.gammaln, solve)


def with_diffrax(spec):
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def solve(change, y0, days):
        term, controller = diffrax.ODETerm(lambda t, y, _: change(t, y)), diffrax.PIDController(rtol=1e-6, atol=1e-6)
        saveat = diffrax.SaveAt(ts=days)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, days[-1], None, y0, saveat=saveat, stepsize_controller=controller, throw=False
        ).ys

    return lambda x: loss(x, spec, jnp, jax.scipy.special.gammaln, solve)
