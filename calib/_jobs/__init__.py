"""The work of each command, once its arguments have been checked."""
