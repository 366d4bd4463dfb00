"""Diffusion, advection and reaction of a scalar."""
