"""Distributions, weights, evidence and calibration: arrays in, arrays out."""
