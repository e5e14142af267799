"""Designing a trial: simulation, power, interim looks and sample size."""
