"""Sending jobs that hold studies and models to a cluster's workers, which share no disk with us."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import cloudpickle

from calib._cluster import spread
from calib._declare.local_files import is_local, loaded_modules
from calib._declare.model import Model
from calib._declare.source import ModelSource, source_of
from calib._declare.user_code import MODULE_PREFIX
from calib._errors import InputError
from calib._predict.choose import predictor_for
from calib._predict.predictor import Predictor
from calib._predict.surrogate import SurrogatePredictor


def on_cluster[K, A, B](job: Callable[[A], B], items: Mapping[K, A]) -> Iterator[tuple[K, B]]:
    """Each key with `job(item)`, in the order of finishing."""
    return spread(_serialised(job), items) if items else iter(())


def _serialised(job: object) -> bytes:
    with io.BytesIO() as file, ExitStack() as stack:
        # A model made in a script may call the script's own modules, which a worker cannot import.
        already = cloudpickle.list_registry_pickle_by_value()
        for name, module, path in loaded_modules():
            own = name.startswith(MODULE_PREFIX) or is_local(name, path)
            if own and name not in already and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(file).dump(job)
        except Exception as error:  # Whatever the model's functions refer to may fail in its own way.
            raise InputError(
                f"The model cannot be sent to the workers ({type(error).__name__}: {error}). "
                "Put it in a file of its own, and name that file in the study."
            ) from None
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Model files are run again on the worker, and traces are made again."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, Model) and (source := source_of(value)):
            return ModelSource.model, (source,)
        if isinstance(value, SurrogatePredictor):
            return SurrogatePredictor, (value.equations, value.surrogate)
        if isinstance(value, Predictor):
            return predictor_for, (value.study,)
        return super().reducer_override(value)
