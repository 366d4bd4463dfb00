"""Users' own MFEM forms."""
