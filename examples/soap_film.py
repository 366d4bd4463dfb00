"""A soap film on a ring, pushed up by a ball.

−div(∇u / √(1 + |∇u|²)) = 0 wherever u is above the ball. On a flat ring the film is a catenoid that
leaves the ball along a tangent, which gives the exact solution.

    python examples/soap_film.py
    python examples/soap_film.py --waves 0.15 --plot film.png
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("-r", "--refine", type=int, default=4)
parser.add_argument("--waves", type=float, default=0, help="bend the ring by this much")
parser.add_argument("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()

radius, touch = 0.6, 0.45  # of the ball, and of the circle at which the film leaves it
neck = touch**2 / radius


def ball(x):
    r = np.hypot(*x)
    return np.sqrt(np.maximum(radius**2 - r**2, 0)) - np.maximum(r - radius, 0)


def catenoid(x):
    r = np.hypot(*x)
    fall = neck * (np.arccosh(r / neck) - np.arccosh(touch / neck))
    return np.where(r < touch, ball(x), np.sqrt(radius**2 - touch**2) - fall)


result = pg.QuasilinearProblem(
    pg.disk(args.refine),
    flux=lambda x, u, du: du / np.sqrt(1 + (du**2).sum(axis=0)),
    lower=ball,
    dirichlet=lambda x: catenoid(x) + args.waves * np.cos(3 * np.arctan2(x[1], x[0])),
).solve()

error = result.u.l2_error(catenoid)
if result.rank == 0:
    print(result)
    if not args.waves:
        print(f"L2 error {error:.1e}")
if args.plot:
    r, angle = np.meshgrid(np.linspace(0, 0.999, 91), np.linspace(0, 2 * np.pi, 241))
    x = r * np.array([np.cos(angle), np.sin(angle)])
    height = result.u(x)
    if result.rank == 0:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.8, 3))
        axes = figure.add_axes((-0.3, -0.4, 1.6, 1.9), projection="3d", elev=24, azim=-40)
        touching = height - ball(x) < 1e-3
        colours = np.where(touching[..., None], (1, 0.6, 0.2), (0.55, 0.8, 1))
        axes.plot_surface(*x, height, facecolors=colours, rstride=1, cstride=1, antialiased=False)
        axes.set_aspect("equal")
        axes.set_axis_off()
        figure.savefig(args.plot)
