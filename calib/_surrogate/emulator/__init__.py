"""An emulator for any simulator: Gaussian processes trained on runs, in waves, and tested on unseen ones."""
