"""Runs whose posterior is known in closed form, for the tests of checks and reports. No sampler is needed."""

import numpy as np
import xarray as xr

import calib


def element(label, name, position, **more):
    about = {"unit": "", "description": "", "published": None, "assumed": False}
    return {"label": label, "name": name, "position": position} | about | more


def make_run(positive, tested, *, group=None, keys=None, name="p", shape=(2, 400), seed=0, sampler="smc"):
    """Binomial rows. Those of one `group` share a probability, whose prior is flat."""
    rng = np.random.default_rng(seed)
    positive = np.asarray(positive, int)
    tested = np.broadcast_to(tested, positive.shape).astype(int)
    group = np.zeros(len(positive), int) if group is None else np.asarray(group)
    keys = keys or {"site": [f"site {i}" for i in range(len(positive))]}
    found, missed = (np.bincount(group, counts, minlength=1) for counts in (positive, tested - positive))
    p, prior = rng.beta(1 + found, 1 + missed, (*shape, len(found))), rng.random((1, 400, len(found)))
    mean = tested * p[..., group]
    by_row = {
        "posterior_predictive": rng.binomial(tested, p[..., group]),
        "prior_predictive": rng.binomial(tested, prior[..., group]).astype(float),
        "fitted": mean,
        "fitted_sd": np.sqrt(mean * (1 - p[..., group])),
    }
    groups = {g: {"survey": (("chain", "draw", "survey_row"), values)} for g, values in by_row.items()}
    groups["observed_data"] = {"survey": ("survey_row", positive)}
    groups["sample_stats"] = {"lp": (("chain", "draw"), np.zeros(shape))}
    if sampler == "nuts":
        groups["sample_stats"]["energy"] = (("chain", "draw"), rng.normal(size=shape))
        groups["sample_stats"]["diverging"] = (("chain", "draw"), np.zeros(shape, bool))
    for g, values in {"posterior": p, "prior": prior}.items():
        first = values[..., 0]
        quantities = {"odds": first / (1 - first), "people": first * 0 + 1000, "ratio": first * np.nan}
        groups[g] = {name: (("chain", "draw", "group"), values)}
        groups[g] |= {key: (("chain", "draw"), value) for key, value in quantities.items()}
    flat = {
        "dist": "Beta",
        "arguments": [1, 1],
        "lower": None,
        "upper": None,
        "source": "",
        "text": "Beta(1, 1)",
    }
    rows = [
        {key: column[i] for key, column in keys.items()} | {"tested": int(tested[i]), "positive": int(count)}
        for i, count in enumerate(positive)
    ]
    survey = {"name": "survey", "origin": "rows.csv", "likelihood": "binomial", "quantity": name, "notes": []}
    survey["held_out"] = False
    survey |= {"keys": list(keys), "classes": [], "rows": rows}
    survey["row_labels"] = [", ".join(str(row[key]) for key in keys) for row in rows]
    record = {
        "format": 1,
        "created": "2020-01-02T03:04:05+00:00",
        "versions": {"python": "3.12"},
        "study": {"name": "coins", "title": "Coins", "description": "", "source": ""}
        | {"assumptions": [], "options": {}},
        "priors": {"name": "flat", "description": ""},
        "sampler": {"name": sampler, "chains": shape[0], "draws": shape[1], "tune": 0, "seed": seed}
        | {"seconds": 1.0, "evaluations": 800, "rejections": {}, "problems": [], "prior_failures": {}},
        "parameters": [element(f"{name}[{i}]", name, i, value=None, prior=flat) for i in range(len(found))],
        "quantities": [element(key, key, 0) for key in quantities],
        "surveys": [survey] if rows else [],
        "resolved": {"model": {"path": "coins.py"}},
    }
    return calib.Run(xr.DataTree.from_dict({g: xr.Dataset(v) for g, v in groups.items()}), record)


def add_multinomial(run, counts, shares, name="levels"):
    """A second survey, whose class probabilities the model takes to be `shares` in every draw."""
    rng, counts = np.random.default_rng(1), np.array(counts)
    tested, shape = counts.sum(axis=1), run.tree["sample_stats"]["lp"].shape
    mean = np.broadcast_to(np.outer(tested, shares), (*shape, *counts.shape))
    drawn = rng.multinomial(tested, shares, (*shape, len(tested)))
    dims = ("chain", "draw", f"{name}_row", f"{name}_class")
    by_group = {"posterior_predictive": drawn, "prior_predictive": drawn[:1], "fitted": mean}
    for group, values in (by_group | {"fitted_sd": np.sqrt(mean * (1 - np.array(shares)))}).items():
        run.tree[group][name] = xr.DataArray(values, dims=dims)
    run.tree["observed_data"][name] = xr.DataArray(counts, dims=dims[2:])
    labels = [f"village {i}" for i in range(len(counts))]
    rows = [
        {"village": label, "tested": sum(row), "high": row[0], "low": row[1]}
        for label, row in zip(labels, counts.tolist(), strict=True)
    ]
    survey = {"name": name, "likelihood": "multinomial", "keys": ["village"], "classes": ["high", "low"]}
    survey["held_out"] = False
    run.record["surveys"].append(run.record["surveys"][0] | survey | {"rows": rows, "row_labels": labels})
    return run
