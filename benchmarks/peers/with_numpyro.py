"""JAX with NumPyro: Newton's method with an implicit gradient, or diffrax. The chains run in parallel."""

import time

import cases
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median
from numpyro.infer.util import log_likelihood

case, job, reference = cases.asked()
numpyro.enable_x64()
numpyro.set_host_device_count(cases.CHAINS[case])


def equilibrium(system, p):
    """Implicit Euler steps that lengthen into Newton steps. Plain Newton finds unstable roots."""
    fixed, identity = jax.lax.stop_gradient(p), jnp.eye(len(system.start))

    def step(state):
        y, h, _, count = state
        change = jnp.linalg.solve(identity / h - system.jacobian(y, *fixed), system.rates(y, *fixed))
        valid = jnp.all(y + change > -1e-13)
        size = jnp.where(valid & (h > 1e5), jnp.abs(change).max(), 1.0)
        return jnp.where(valid, jnp.abs(y + change), y), jnp.where(valid, 10 * h, h / 4), size, count + 1

    start = (jnp.asarray(system.start), 100.0, 1.0, 0)
    root = jax.lax.while_loop(lambda state: (state[2] > 1e-6) & (state[3] < 300), step, start)[0]
    residual = system.rates(root, *p)
    # A last Newton step, through which alone the derivative passes: the implicit function theorem.
    return root - jnp.linalg.solve(system.jacobian(root, *fixed), residual)


def kaokoland():
    system = cases.Kaokoland(case, jnp)
    beta = numpyro.sample("a", dist.Beta(cases.ALPHA, cases.BETA))
    days = numpyro.sample("b", dist.LogNormal(cases.MU, cases.SIGMA))
    shares = system.shares(equilibrium(system, system.by_group(jnp.concatenate([beta, days]))))
    numpyro.sample("seen", dist.Multinomial(cases.COUNTS.sum(axis=1), shares), obs=cases.COUNTS)


def sir():
    import diffrax

    rates = numpyro.sample("a", dist.TruncatedNormal(jnp.array([2, 0.4]), jnp.array([1, 0.5]), low=0))
    dispersion = numpyro.sample("b", dist.Exponential(jnp.array([5.0])))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, p: jnp.stack(cases.sir_rates(*y, *p))),
        diffrax.Tsit5(),
        0,
        14,
        0.1,
        jnp.array([762.0, 1.0]),
        rates,
        saveat=diffrax.SaveAt(ts=cases.DAYS),
        stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        adjoint=diffrax.ForwardMode(),  # With three parameters, quicker than the default.
        throw=False,
    )
    in_bed = jnp.maximum(solution.ys[:, 1], 1e-12)
    numpyro.sample("seen", dist.NegativeBinomial2(in_bed, 1 / dispersion), obs=cases.IN_BED)


model = sir if case == "sir" else kaokoland


def chain(key):
    kernel = NUTS(
        model,
        dense_mass=True,
        target_accept_prob=0.9,
        init_strategy=init_to_median,
        forward_mode_differentiation=case == "sir",
    )
    # The warm-up is as long as calib's.
    sampler = MCMC(
        kernel, num_warmup=250 + 20 * reference.shape[1], num_samples=cases.DRAWS[case], progress_bar=False
    )
    sampler.run(key)
    return jnp.concatenate([sampler.get_samples()[name] for name in "ab"], axis=1)


def likelihood(theta):
    values = dict(zip("ab", jnp.split(theta, [2 if case == "sir" else 4]), strict=True))
    return log_likelihood(model, values, batch_ndims=0)["seen"].sum()


if job == "density":
    points = reference[:20]
    gradient = jax.jacfwd(likelihood) if case == "sir" else jax.grad(likelihood)
    gradients = jax.jit(lambda points: jax.lax.map(gradient, points))
    each = cases.seconds_each(lambda: gradients(points).block_until_ready(), len(points))
    cases.report(gradient=each, likelihoods=jax.lax.map(likelihood, points).tolist())
else:
    keys = jax.random.split(jax.random.key(1), cases.CHAINS[case])
    chains = jax.pmap(chain).lower(keys).compile()
    started = time.perf_counter()
    draws = np.asarray(chains(keys))
    cases.report(draws, sampling=time.perf_counter() - started)
