"""Finite element spaces, functions in them, and the data that users give."""
