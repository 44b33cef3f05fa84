"""The catalytic study beside NumPyro: a yearly random walk over 60 years, with 10 partly pooled sites.

./run --with numpyro python benchmarks/serosurvey_peer.py [SEEDS [PYTHON]]

PYTHON is an interpreter that has NumPyro, if this one does not. Both programs take four chains of 1,000 draws from
the same posterior, on simulated data, each in a process of its own. NumPyro starts at the priors' medians, and is
tried both non-centred and centred. calib's time is that of `calib fit --no-report`, with all its checks.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

YEARS, SITES, TESTED, CHAINS = 60, 10, 20, 4
SETTINGS = ("form=time", "width=1", "group=site", "pooling=partial", "completed_years=false")


def simulate(path, seed):
    rng = np.random.default_rng(seed)
    force = 0.02 * np.exp(np.cumsum(rng.normal(0, 0.2, YEARS)))
    hazards = np.outer(np.exp(rng.normal(0, 0.5, SITES)), np.cumsum(force[::-1]))
    positive = rng.binomial(TESTED, -np.expm1(-hazards))
    rows = [f"{site},2020,{age + 1},{TESTED},{n}" for (site, age), n in np.ndenumerate(positive)]
    path.write_text("\n".join(["site,year,age,tested,positive", *rows]) + "\n")


def with_numpyro(table, out, form, seed):
    import numpyro

    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)
    import jax
    import jax.numpy as jnp
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_median

    positive = np.loadtxt(table, int, delimiter=",", skiprows=1)[:, -1].reshape(SITES, YEARS)

    def normals(name, sd, count):
        if form == "centred":
            return numpyro.sample(name, dist.Normal(0, sd).expand([count]))
        return sd * numpyro.sample(name, dist.Normal().expand([count]))

    def model():
        step_sd = numpyro.sample("step_sd", dist.HalfNormal(0.3))
        group_sd = numpyro.sample("group_sd", dist.HalfNormal(1))
        first = numpyro.sample("first", dist.Normal(-3.5, 2))
        force = jnp.exp(jnp.cumsum(jnp.append(first, normals("steps", step_sd, YEARS - 1))))
        ratio = jnp.exp(normals("sites", group_sd, SITES))
        numpyro.deterministic("all", jnp.concatenate([force, ratio, jnp.array([step_sd, group_sd])]))
        hazards = jnp.outer(ratio, jnp.cumsum(force[::-1]))
        # As a binomial of a share, it leaves a chain stuck where that share rounds to 1.
        numpyro.factor("survey", positive * jnp.log(-jnp.expm1(-hazards)) - (TESTED - positive) * hazards)

    kernel = NUTS(model, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=CHAINS, progress_bar=False)
    mcmc.run(jax.random.key(int(seed)))
    draws = mcmc.get_samples(group_by_chain=True)["all"]
    np.savez(out, draws=draws, divergences=mcmc.get_extra_fields()["diverging"].sum())


def timed(*arguments):
    """Seconds on the clock and of the processors."""

    def now():
        return np.array([time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])

    before = now()
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return now() - before


def show(name, seed, seconds, draws, divergences, reference):
    from arviz_stats.base import array_stats

    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1).min()
    r_hat = array_stats.rhat(draws, chain_axis=0, draw_axis=1).max()
    ours, theirs = (np.log(np.concatenate(own)) for own in (draws, reference))
    gap = np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max()
    cells = f"{seconds[0]:.1f} | {seconds[1]:.1f} | {ess:.0f} | {r_hat:.3f} | {divergences} | {gap:.2f}"
    print(f"| {name} | {seed} | {cells} |", flush=True)


def main(seeds="3", python=sys.executable):
    import calib

    print("| Program | Seed | Seconds | CPU seconds | Least ESS | R-hat | Divergences | Largest gap, SDs |")
    print("|---" * 8 + "|")
    for seed in range(int(seeds)):
        with tempfile.TemporaryDirectory() as name:
            table, folder, saved = (Path(name, own) for own in ("table.csv", "run", "draws.npz"))
            simulate(table, seed)
            settings = [word for setting in SETTINGS for word in ("--set", setting)]
            command = ["-m", "calib", "fit", "catalytic", "--data", table, *settings, "--no-report"]
            seconds = timed(sys.executable, *command, "--seed", seed, "--out", folder)
            tree = calib.load_run(folder).tree
            names = ("force", "force_ratio", "force_step_sd", "group_sd")
            ours = np.concatenate([np.atleast_3d(tree["posterior"][own]) for own in names], axis=2)
            retries = json.loads((folder / "run.json").read_text())["sampler"]["retries"]
            label = "calib" + f", retried after {' and '.join(retries)}" * bool(retries)
            show(label, seed, seconds, ours, int(tree["sample_stats"]["diverging"].sum()), ours)
            for form in ("non-centred", "centred"):
                seconds = timed(python, __file__, "numpyro", table, saved, form, seed)
                found = np.load(saved)
                show(f"NumPyro, {form}", seed, seconds, found["draws"], found["divergences"], ours)


if __name__ == "__main__":
    with_numpyro(*sys.argv[2:]) if sys.argv[1:2] == ["numpyro"] else main(*sys.argv[1:])
