"""Answers worked out without calib, for the tests to compare it with."""
