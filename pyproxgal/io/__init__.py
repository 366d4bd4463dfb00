"""Mesh files, pictures and saved results."""
