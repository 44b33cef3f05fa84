"""calib's likelihood and gradient. Its sampling is timed through the command line."""

import time
import tomllib

import cases

import calib


def seir(name):
    study = tomllib.loads((cases.HERE / "seir.toml").read_text())
    return study | {
        "model": f"{cases.HERE}/seir.py:{name}",
        "survey": [{"file": str(cases.HERE / "seir.csv")}],
    }


STUDIES = {
    "kaokoland": ("kaokoland", "reference"),
    "sir": (str(cases.HERE / "school.toml"), None),
    "screening": (str(cases.SCREENING / "study.toml"), None),
    "seir-64": (str(cases.HERE / "seir.toml"), None),
    "large": (str(cases.HERE / "large.toml"), None),
    "seir-320": (seir("medium"), None),
    "seir-1280": (seir("large"), None),
    "seir-1280-wide": (seir("wide"), None),
}

if __name__ == "__main__":
    case, _, reference = cases.asked()
    study, priors = STUDIES[case]
    density = calib.log_density(study, priors=priors)
    points = density.unconstrain(reference[:20])
    density.with_gradient(points[0])
    cases.report(ready=time.time())
    gradients = density.with_gradient(points)[1].tolist()
    each = cases.seconds_each(lambda: density.with_gradient(points), len(points))
    cases.report(
        gradient=each, gradients=gradients, likelihoods=density._density.log_likelihood(points).tolist()
    )
