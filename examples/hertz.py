"""Hertz's problem: half an elastic cylinder or ball, pressed on a rigid floor.

−Div σ(u) = 0, with d + ∇d·u ≥ 0 on the round face for the height d above the floor. Only contact
holds the body up. By symmetry the mesh covers x ≥ 0 (and y ≥ 0); it is curved, and fine near the
floor. Hertz's pressure is p₀√(1 − r²/a²), and the load is chosen for a = R/10.

    python examples/hertz.py --plot hertz.png
    python examples/hertz.py --dim 3 -n 12 --paraview ball
    mpirun -n 4 python examples/hertz.py --dim 3 -n 24
"""

import argparse

import numpy as np

import pyproxgal as pg

YOUNG, POISSON, RADIUS = 20e6, 0.3, 0.01  # Pa, and m
LAME = YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON)), YOUNG / (2 + 2 * POISSON)
MODULUS, WIDTH = YOUNG / (1 - POISSON**2), RADIUS / 10


def body(dim, n, order):
    """A graded square or cube, bent into a quarter disk or an eighth of a ball."""
    mfem = pg.mfem
    if dim == 2:
        mesh = mfem.Mesh.MakeCartesian2D(n, n, mfem.Element.QUADRILATERAL, True)
    else:
        mesh = mfem.Mesh.MakeCartesian3D(n, n, n, mfem.Element.HEXAHEDRON)
    mesh.SetCurvature(order, False, dim, mfem.Ordering.byVDIM)
    nodes = mesh.GetNodes().GetDataArray().reshape(-1, dim)
    x = 0.25 * nodes + 0.75 * nodes**4
    x[:, -1] -= 1
    if dim == 3:
        x[:, :2] *= 0.9  # a slimmer ball, or the cells along the cube's edges would be flat
    squares = np.pad(x**2, ((0, 0), (0, 3 - dim)))
    a, b = np.roll(squares, 1, axis=1)[:, :dim], np.roll(squares, 2, axis=1)[:, :dim]
    nodes[:] = RADIUS * x * np.sqrt(1 - (a + b) / 2 + a * b / 3)
    return mesh


def theory(dim):
    """The peak pressure, and the force on the part that is meshed."""
    peak = MODULUS * WIDTH / RADIUS * (1 / 2 if dim == 2 else 2 / np.pi)
    return peak, np.pi * peak * (WIDTH / 4 if dim == 2 else WIDTH**2 / 6)


def problem(mesh, order):
    dim = mesh.Dimension()
    plane = lambda axis: lambda x: np.abs(x[axis]) < 1e-9 * RADIUS
    return pg.ContactProblem(
        mesh,
        order,
        lame=LAME,
        contact={1: lambda x: x[-1] + RADIUS},
        fixed={plane(axis): "xy"[axis] for axis in range(dim - 1)},
        force={plane(-1): [0] * (dim - 1) + [-theory(dim)[1]]},
    )


def fitted(result, dim):
    """The peak and the half-width, from the straight line of p² against r²."""
    x = np.zeros((dim, 200))
    x[0] = np.linspace(0, 0.8 * WIDTH, 200)
    x[-1] = -np.sqrt(RADIUS**2 - x[0] ** 2)
    pressure = result.pressure(x)
    slope, top = np.polyfit(x[0] ** 2, pressure**2, 1)
    return pressure.max(), np.sqrt(-top / slope)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2, help="cylinder or ball")
    parser.add_argument("-n", type=int, default=16, help="cells along each edge")
    parser.add_argument("-o", "--order", type=int, default=2, help="the displacement's degree")
    parser.add_argument("--plot", metavar="FILE", help="write a picture")
    parser.add_argument("--paraview", metavar="FOLDER", help="write the fields for ParaView")
    args = parser.parse_args()

    result = problem(body(args.dim, args.n, args.order), args.order).solve()
    peak, width = fitted(result, args.dim)
    if args.plot:
        result.plot(args.plot)
    if args.paraview:
        result.save_paraview(args.paraview)
    if result.rank == 0:
        print(result)
        print(f"peak pressure {peak / 1e6:.4f} MPa, Hertz: {theory(args.dim)[0] / 1e6:.4f}")
        print(f"half-width    {width * 1e3:.4f} mm, Hertz: {WIDTH * 1e3:.4f}")
