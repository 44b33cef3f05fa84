"""PyMC with pymc.ode. It has no equilibrium solver, so it integrates for a hundred years."""

import cases
import numpy as np
import pymc as pm
import pytensor.tensor as pt

case, job, reference = cases.asked()

with pm.Model() as model:
    if case == "sir":
        a = pm.TruncatedNormal("a", [2, 0.4], [1, 0.5], lower=0)
        b = pm.Exponential("b", [5.0])
        ode = pm.ode.DifferentialEquation(
            lambda y, t, p: cases.sir_rates(y[0], y[1], p[0], p[1]), cases.DAYS, n_states=2, n_theta=2
        )
        in_bed = pt.maximum(ode(y0=[762.0, 1.0], theta=a)[:, 1], 1e-12)
        pm.NegativeBinomial("seen", mu=in_bed, alpha=1 / b, observed=cases.IN_BED)
    else:
        system = cases.Kaokoland(case, pt)
        a, b = pm.Beta("a", cases.ALPHA, cases.BETA), pm.LogNormal("b", cases.MU, cases.SIGMA)
        ode = pm.ode.DifferentialEquation(
            lambda y, t, p: system.rates(y, *system.by_group(p)),
            [36_500],
            n_states=len(system.start),
            n_theta=8,
        )
        shares = system.shares(ode(y0=system.start, theta=pt.concatenate([a, b]))[0])
        pm.Multinomial("seen", cases.COUNTS.sum(axis=1), shares, observed=cases.COUNTS)

if job == "density":
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    value = plain.observedlogp
    both = plain.compile_fn([value, *pt.grad(value, plain.value_vars)], inputs=plain.value_vars)
    points = [dict(zip("ab", np.split(p, [2 if case == "sir" else 4]), strict=True)) for p in reference[:3]]
    likelihoods = [float(both(point)[0]) for point in points]
    cases.report(gradient=cases.seconds_each(lambda: both(points[0]), 1), likelihoods=likelihoods)
else:
    with model:
        tree = pm.sample(
            100,
            tune=100,
            initvals=dict(zip("ab", np.split(reference[0], [2 if case == "sir" else 4]), strict=True)),
            chains=2,
            cores=2,
            nuts_sampler="pymc",
            init="adapt_full",
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    draws = np.concatenate([tree.posterior[name] for name in "ab"], axis=2)
    cases.report(draws, sampling=tree.posterior.attrs["sampling_time"])
