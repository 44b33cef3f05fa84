"""Which surrogate a study's fit uses."""

from calib._errors import InputError
from calib._predict.choose import predictor_for
from calib._predict.predictor import Predictor
from calib._predict.surrogate import SurrogatePredictor
from calib._study.joint import simulated_surveys
from calib._study.study import LoadedStudy


def ready_to_fit(study: LoadedStudy, progress: bool) -> Predictor:
    """The model's own equations, wrapped in a surrogate if it has a simulator."""
    equations = predictor_for(study)
    if study.model.simulator is None:
        return equations
    if study.options.get("surrogate") != "mechanistic":
        from calib._surrogate.emulator.obtain import obtain

        if (found := obtain(study, progress, **study.recipe.emulator)).problems:
            raise InputError(f"{study.recipe.place}: {found.problems[0]}")
        return SurrogatePredictor(equations, found.emulator)
    if not study.needed_by(simulated_surveys(study)):
        return equations
    from calib._surrogate.mechanistic import measured

    return SurrogatePredictor(equations, measured(equations, progress))
