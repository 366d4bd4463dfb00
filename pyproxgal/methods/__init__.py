"""The mathematics, free of MFEM and MPI."""
