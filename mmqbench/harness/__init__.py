"""Suites, the runner, stored runs and the gate."""
