"""Hydra configuration groups, installed as `fhmodels.configs`."""
