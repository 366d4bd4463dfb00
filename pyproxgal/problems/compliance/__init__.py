"""Topology optimization."""
