"""Hertz's cylinder and sphere on an elastic half-space, which are exact in any box of it.

The last coordinate is the depth. E = 1 and ν = 0.3, and the rigid body has the radius 10.
"""

import numpy as np

NU, RADIUS = 0.3, 10.0
MU, MODULUS = 1 / (2 + 2 * NU), 1 / (1 - NU**2)
LAME = (2 * MU * NU / (1 - 2 * NU), MU)


class Cylinder:
    width = a = 0.37
    peak = MODULUS * a / (2 * RADIUS)
    force = np.pi * a * peak / 4  # on the half x > 0

    def distance(self, x):
        """Its gradient is vertical to within 4%, and the theory's is exactly so."""
        return x[1] + x[0] ** 2 / (2 * RADIUS)

    def displacement(self, x):
        a, y, zeta = self.a, x[1], x[0] + 1j * (x[1] + 1e-300)
        root = np.sqrt(a - zeta) * np.sqrt(a + zeta)
        stress = -self.peak * (root + 1j * zeta) / a
        integral = -self.peak * (zeta * root + a * a * np.arcsin(zeta / a) + 1j * zeta**2) / (2 * a)
        along = (1 - 2 * NU) * integral.real - y * stress.imag
        return np.array([along, 2 * (1 - NU) * integral.imag - y * stress.real]) / (2 * MU)


class Sphere:
    width = a = 0.62
    peak = 2 * MODULUS * a / (np.pi * RADIUS)
    force = np.pi * a * a * peak / 6  # on the quarter x, y > 0

    def distance(self, x):
        return x[2] - (self.a**2 - (x[0] ** 2 + x[1] ** 2) / 2) / RADIUS

    def displacement(self, x):
        a, z, r2 = self.a, np.maximum(x[2], 1e-7), x[0] ** 2 + x[1] ** 2
        half = (r2 + z * z - a * a) / 2
        root = np.hypot(half, a * z)
        s = np.sqrt(np.where(half > 0, half + root, (a * z) ** 2 / (root + np.abs(half))))
        t, angle, q = z / s, np.arctan2(a, s), a * a + s * s
        i, j = angle / a**3 - s / (a * a * q), 2 * (t - z * angle / a) / a**2
        c = a * a * self.peak / (8 * MU)
        radial = c * (2 * z * i - (1 - 2 * NU) * (j + 2 / 3 * (2 + t) * r2 / (q * (1 + t)) ** 2))
        down = 2 * c * ((1 - NU) * (2 * angle / a - r2 * i) + NU * z * j)
        return np.array([radial * x[0], radial * x[1], down])
