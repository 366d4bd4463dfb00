"""An ordinary PyMFEM script, which gains a bound in its last lines.

It solves −div(κ∇u) = −8 on the unit square, with u = 0 on the boundary and a stiffer right half.
MFEM's own solver lets the membrane sag freely; then the same forms rest on the floor u ≥ −0.1.

    python examples/own_forms.py
"""

import mfem.ser as mfem
import numpy as np

mesh = mfem.Mesh.MakeCartesian2D(16, 16, mfem.Element.TRIANGLE)
for cell in range(mesh.GetNE()):
    centre = np.mean([mesh.GetVertexArray(v) for v in mesh.GetElementVertices(cell)], axis=0)
    mesh.SetAttribute(cell, 1 if centre[0] < 0.5 else 2)
mesh.SetAttributes()
elements = mfem.H1_FECollection(2, 2)
space = mfem.FiniteElementSpace(mesh, elements)

a, b = mfem.BilinearForm(space), mfem.LinearForm(space)
a.AddDomainIntegrator(mfem.DiffusionIntegrator(mfem.PWConstCoefficient(mfem.Vector([1.0, 5.0]))))
b.AddDomainIntegrator(mfem.DomainLFIntegrator(mfem.ConstantCoefficient(-8.0)))
a.Assemble()
b.Assemble()

u, fixed = mfem.GridFunction(space), mfem.intArray()
u.Assign(0.0)
space.GetBoundaryTrueDofs(fixed)
matrix, x, rhs = mfem.SparseMatrix(), mfem.Vector(), mfem.Vector()
a.FormLinearSystem(fixed, u, b, matrix, x, rhs)
mfem.PCG(matrix, mfem.GSSmoother(matrix), rhs, x, -1, 500, 1e-20, 0.0)
a.RecoverFEMSolution(x, b, u)
print(f"Without the floor, u reaches {u.Min():.4f}")

# The three lines.
import pyproxgal as pg  # noqa: E402

result = pg.FormProblem(a, b, lower=-0.1).solve()
u.Assign(result.u.grid_function)

print(result)
print(f"With it, u reaches {u.Min():.4f}")
print(f"The floor bears a force of {result.multiplier.integral():.4f}")
