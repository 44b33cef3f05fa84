"""JAX with NumPyro: Newton's method with an implicit gradient, or diffrax. The chains run in parallel."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import cases
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median
from numpyro.infer.util import log_likelihood, potential_energy, unconstrain_fn

case, job, reference = cases.asked()
numpyro.enable_x64()
# pmap is the quicker for small models, but diffrax's reverse mode fails under it. The others take a thread a chain.
BY_PMAP = case in ("kaokoland", "sir") and job == "sample"
numpyro.set_host_device_count(cases.CHAINS[case] if BY_PMAP else 1)
jax.config.update("jax_cpu_enable_async_dispatch", BY_PMAP)
# As calib's: its full tolerance for a gradient, and its loose one for NUTS.
RTOL = 1e-8 if job == "density" else 1e-6
MODES = ("forward", "recomputed", "stored", "backsolve")  # Of diffrax's gradients.


def solved(rates, start, p, times, mode, atol, stops=None):
    import diffrax

    controller = diffrax.PIDController(rtol=RTOL, atol=atol)
    adjoints = {
        "forward": diffrax.ForwardMode(),
        "recomputed": diffrax.RecursiveCheckpointAdjoint(),
        "stored": diffrax.RecursiveCheckpointAdjoint(checkpoints=256),
        "backsolve": diffrax.BacksolveAdjoint(),
    }
    return diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Tsit5(),
        0,
        times[-1],
        0.1,
        start,
        p,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=controller
        if stops is None
        else diffrax.ClipStepSizeController(controller, stops),
        adjoint=adjoints[mode],
        throw=False,
    ).ys


def equilibrium(system, p, first_step):
    """Implicit Euler steps that lengthen into Newton steps. Plain Newton finds unstable roots."""
    fixed, identity = jax.lax.stop_gradient(p), jnp.eye(len(system.start))

    def step(state):
        y, h, _, count = state
        change = jnp.linalg.solve(identity / h - system.jacobian(y, *fixed), system.rates(y, *fixed))
        valid = jnp.all(y + change > -1e-13)
        size = jnp.where(valid & (h > 1e3 * first_step), jnp.abs(change).max(), 1.0)
        return jnp.where(valid, jnp.abs(y + change), y), jnp.where(valid, 10 * h, h / 4), size, count + 1

    start = (jnp.asarray(system.start), first_step, 1.0, 0)
    root = jax.lax.while_loop(lambda state: (state[2] > 1e-6) & (state[3] < 300), step, start)[0]
    residual = system.rates(root, *p)
    # A last Newton step, through which alone the derivative passes: the implicit function theorem.
    return root - jnp.linalg.solve(system.jacobian(root, *fixed), residual)


def kaokoland(mode):
    system = cases.Kaokoland(case, jnp)
    beta = numpyro.sample("a", dist.Beta(cases.ALPHA, cases.BETA))
    days = numpyro.sample("b", dist.LogNormal(cases.MU, cases.SIGMA))
    shares = system.shares(equilibrium(system, system.by_group(jnp.concatenate([beta, days])), 100.0))
    numpyro.sample("seen", dist.Multinomial(cases.COUNTS.sum(axis=1), shares), obs=cases.COUNTS)


def sir(mode):
    p = numpyro.sample("a", dist.TruncatedNormal(jnp.array([2, 0.4]), jnp.array([1, 0.5]), low=0))
    dispersion = numpyro.sample("b", dist.Exponential(jnp.array([5.0])))
    ys = solved(
        lambda t, y, p: jnp.stack(cases.sir_rates(*y, *p)), jnp.array([762.0, 1.0]), p, cases.DAYS, mode, RTOL
    )
    numpyro.sample(
        "seen", dist.NegativeBinomial2(jnp.maximum(ys[:, 1], 1e-12), 1 / dispersion), obs=cases.IN_BED
    )


def screening(mode):
    """The state is the asymptomatic and symptomatic shares of each group, and then the diagnoses."""
    years, tests = cases.columns(cases.SCREENING / "screening.csv", 0, 1)
    partners, size = np.array([1.0, 12]), np.array([85_000.0, 15_000])

    def rates(t, y, p):
        (beta, duration, symptoms), hidden, shown = p, y[:2], y[2:4]
        new = (
            beta * partners * (partners * size @ (hidden + shown)) / (partners @ size) * (1 - hidden - shown)
        )
        found = jnp.interp(t, years - 2010, tests) * hidden
        changes = (1 - symptoms) * new - hidden / duration - found, symptoms * new - 12 * shown
        return jnp.concatenate([*changes, (size @ (found + 12 * shown))[None]])

    def at_first(y, *p):
        return rates(0.0, y, p)[:4]

    spread = np.log(1.5 / 0.3) / 2 / 1.6448536269514722  # 90% lies between 0.3 and 1.5.
    priors = dist.Beta(4, 4), dist.LogNormal(np.log(1.5 * 0.3) / 2, spread), dist.Beta(2, 3)
    p = tuple(numpyro.sample(name, prior.expand([1]))[0] for name, prior in zip("abc", priors, strict=True))
    system = SimpleNamespace(
        rates=at_first, jacobian=jax.jacfwd(at_first), start=np.array([0.1, 0.5, 0.01, 0.05])
    )
    start = jnp.append(equilibrium(system, p, 1.0), 0.0)
    ys = solved(rates, start, p, np.arange(11.0), mode, RTOL / 100, years - 2010)
    reports = cases.columns(cases.SCREENING / "diagnoses.csv", 1)
    numpyro.sample("reports", dist.Poisson(jnp.maximum(jnp.diff(ys[:, 4]), 1e-12)), obs=reports)
    tested, positive = cases.columns(cases.SCREENING / "survey.csv", 2, 3)
    numpyro.sample("seen", dist.Binomial(tested, jnp.clip(ys[6, :2] + ys[6, 2:4], 1e-12, 1)), obs=positive)


def seir(mode):
    contacts, band = cases.seir_mixing(*cases.SEIR[case])
    times, tested, positive = cases.columns(cases.HERE / "seir.csv", 0, 2, 3)

    def rates(t, y, p):
        new, ill, recovering = p[0] * (contacts @ y[2]) * y[0], y[1] / p[1], y[2] / p[2]
        return jnp.stack([-new, new - ill, ill - recovering, recovering])

    beta, latent, days = numpyro.sample("a", dist.LogNormal(cases.SEIR_MU, 0.2))
    p = beta * numpyro.sample("b", dist.LogNormal(np.zeros(band[-1] + 1), 0.2))[band], latent, days
    start = jnp.outer(jnp.array([1 - 1e-4, 0, 1e-4, 0]), jnp.ones(len(band)))
    ys = solved(rates, start, p, np.unique(times), mode, RTOL / 100)
    shares = ys[:, 3].reshape(len(ys) * cases.SURVEY_BANDS, -1).mean(axis=1)
    numpyro.sample("seen", dist.Binomial(tested, jnp.clip(shares, 1e-12, 1)), obs=positive)


# Each with the places at which its parameters are cut into its priors' vectors.
model, cuts = {"sir": (sir, [2]), "screening": (screening, [1, 2])}.get(
    case, (seir, [3]) if case in cases.SEIR else (kaokoland, [4])
)
names = "abc"[: len(cuts) + 1]


def chain(mode, key):
    kernel = NUTS(
        partial(model, mode),
        dense_mass=True,
        target_accept_prob=0.9,
        init_strategy=init_to_median,
        forward_mode_differentiation=mode == "forward",
    )
    # The warm-up is as long as calib's.
    sampler = MCMC(
        kernel,
        num_warmup=min(600, 250 + 20 * reference.shape[1]),
        num_samples=cases.DRAWS[case],
        progress_bar=False,
    )
    sampler.run(key)
    return jnp.concatenate([sampler.get_samples()[name] for name in names], axis=1)


def named(theta):
    return dict(zip(names, jnp.split(theta, cuts), strict=True))


def likelihood(mode, theta):
    return sum(terms.sum() for terms in log_likelihood(model, named(theta), mode, batch_ndims=0).values())


def timed_gradient(mode, thetas):
    def posterior(point):
        return -potential_energy(model, (mode,), {}, named(point))

    def unconstrained(theta):
        found = unconstrain_fn(model, (mode,), {}, named(theta))
        return jnp.concatenate([found[name] for name in names])

    points = jax.lax.map(unconstrained, thetas)
    gradients = jax.jit(partial(jax.lax.map, (jax.jacfwd if mode == "forward" else jax.grad)(posterior)))
    found = gradients(points)
    each = cases.seconds_each(lambda: gradients(points).block_until_ready(), len(points))
    return {
        "gradient": each if jnp.isfinite(found).all() else np.inf,
        "gradients": found.tolist(),
        "mode": mode,
    }


earlier = Path(sys.argv[3], "found.jsonl")
quickest = [json.loads(earlier.read_text().splitlines()[0])["mode"]] if earlier.exists() else []
if job == "density":
    # At the largest size, forward mode takes seconds.
    modes = quickest or ([""] if model is kaokoland else MODES[case.startswith("seir-1280") :])
    best = min((timed_gradient(mode, reference[:20]) for mode in modes), key=lambda found: found["gradient"])
    cases.report(**best, likelihoods=jax.lax.map(partial(likelihood, best["mode"]), reference[:20]).tolist())
else:
    keys = jax.random.split(jax.random.key(1), cases.CHAINS[case])
    sample = partial(chain, *quickest)
    compiled = (jax.pmap(sample).lower(keys) if BY_PMAP else jax.jit(sample).lower(keys[0])).compile()
    started = time.perf_counter()
    with ThreadPoolExecutor(len(keys)) as pool:
        draws = np.array(
            compiled(keys) if BY_PMAP else list(pool.map(lambda key: np.array(compiled(key)), keys))
        )
    cases.report(draws, sampling=time.perf_counter() - started)
