"""Which stand-in a study's fit uses."""

from dataclasses import replace

from calib._predict.observe import needed_quantities
from calib._predict.stand_in import StandIn, with_stand_in
from calib._study.joint import simulated_surveys
from calib._study.study import Study


def ready_to_fit(study: Study, progress: bool) -> Study:
    """The study itself, unless its model has a simulator."""
    if study.model.simulator is None or study._stand_in is not None:
        return study
    stand_in: StandIn
    if study.options.get("surrogate") == "mechanistic":
        if not needed_quantities(replace(study, _surveys=tuple(simulated_surveys(study)))):
            return study
        from calib._surrogate.mechanistic import measured

        stand_in = measured(study, progress)
    else:
        from calib._surrogate.emulator import emulator_for

        stand_in = emulator_for(study, progress, **study._recipe.emulator)
    return with_stand_in(study, stand_in)
