"""Meshes: generate, distribute, refine and locate; their cells and boundary parts."""
