"""An American put, with the boundary at which to exercise it.

In x = ln S and the time t to expiry, ∂u/∂t − σ²/2 u″ + (σ²/2 − r) u′ + r u = 0 wherever the price u
exceeds the payoff. The payoff is also the start and the boundary value. A binomial tree gives 6.090
at the spot S = 100. The steps are short at first, where the boundary moves like √t.

    python examples/american_put.py
    python examples/american_put.py --cells 3200 --steps 400 --plot put.png
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=800)
parser.add_argument("--steps", type=int, default=100)
parser.add_argument("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()

strike, rate, volatility = 100, 0.05, 0.2
payoff = lambda x: np.maximum(strike - np.exp(x[0]), 0)
ends = np.log(strike) - 1, np.log(strike) + 1
problem = pg.ObstacleProblem(
    pg.interval(args.cells, ends),
    diffusion=volatility**2 / 2,
    velocity=volatility**2 / 2 - rate,
    reaction=rate,
    lower=payoff,
    dirichlet=payoff,
    pair="lumped",
)

times = np.linspace(0, 1, args.steps + 1) ** 2
nodes = np.linspace(*ends, args.cells + 1)[None]
boundary, prices = [strike], []
for result in problem.evolve(payoff, times):
    prices.append(result.u(nodes))
    held = prices[-1] - payoff(nodes) > 1e-6
    boundary.append(np.exp(nodes[0, np.argmax(held) - 1]))
price = result.u([np.log(100)])

if result.rank == 0:
    print(f"Price {price:.4f}. With a year to go, exercise below {boundary[-1]:.1f}.")
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 3), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.plot(np.exp(nodes[0]), payoff(nodes), "k--", label="payoff")
        for k in args.steps // 2, args.steps:
            left.plot(np.exp(nodes[0]), prices[k - 1], label=f"years to go: {times[k]:.2g}")
        left.set(xlim=(70, 130), ylim=(-1, 30), xlabel="spot", ylabel="price")
        left.legend()
        right.fill_between(times, 75, boundary, alpha=0.4)
        right.text(0.1, 78, "exercise")
        right.text(0.5, 92, "hold")
        right.set(xlim=(0, 1), ylim=(75, 100), xlabel="years to go", ylabel="spot")
        figure.savefig(args.plot)
