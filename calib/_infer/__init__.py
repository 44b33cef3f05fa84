"""The PyMC model, and the samplers that draw from it."""

from calib._infer.compile_folder import provide_compile_folder

provide_compile_folder()  # Only this package imports PyTensor.
