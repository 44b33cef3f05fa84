"""calib's likelihood and gradient. Its sampling is timed through the command line."""

from pathlib import Path

import cases
import numpy as np

import calib

HERE = Path(__file__).parent
STUDIES = {
    "kaokoland": ("kaokoland", "reference"),
    "sir": (str(HERE / "school.toml"), None),
    "large": (str(HERE / "large.toml"), None),
}

if __name__ == "__main__":
    case, _, reference = cases.asked()
    study, priors = STUDIES[case]
    density = calib.log_density(study, priors=priors)
    points = density.unconstrain(reference[:20])
    many = np.tile(points, (1 if case == "large" else 20, 1))
    each = cases.seconds_each(lambda: density.with_gradient(many), len(many))
    cases.report(gradient=each, likelihoods=density._density.log_likelihood(points).tolist())
