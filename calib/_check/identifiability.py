"""Which estimates rest on the data. The measures live beside `Run`, which offers them as a property."""

from calib._run.learning import identify

__all__ = ["identify"]
