"""Frictionless contact with rigid bodies."""
