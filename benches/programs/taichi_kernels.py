"""Runs simulation kernels through Taichi, which has a SPIR-V generator of its own.

Kernels have no return annotation, since Taichi cannot compile one of `None`.
"""

# mypy: disable-error-code="import-not-found", allow-untyped-decorators

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti
from workload import Request, Result, main, numbers


def filled(field: Any, seed: int, low: float = 0, high: float = 1) -> Any:
    """Fills a field with seeded random numbers, and gives it back."""
    shape = field.to_numpy().shape
    field.from_numpy(np.random.default_rng(seed).uniform(low, high, shape).astype(np.float32))
    return field


def measure(request: Request, launch: Callable[[], object], output: Any) -> Result:
    def step(_: int) -> None:
        launch()
        ti.sync()

    return numbers(request.time(step), output.to_numpy())


def stencil(request: Request) -> Result:
    """Takes a step of the heat equation on a grid of a million cells."""
    side = 1024
    before, after = filled(ti.field(ti.f32, (side, side)), 1), ti.field(ti.f32, (side, side))

    @ti.kernel
    def diffuse():  # type: ignore[no-untyped-def]
        for y, x in ti.ndrange((1, side - 1), (1, side - 1)):
            around = before[y, x - 1] + before[y, x + 1] + before[y - 1, x] + before[y + 1, x]
            after[y, x] = before[y, x] + 0.2 * (around - 4 * before[y, x])

    return measure(request, diffuse, after)


def saxpy(request: Request) -> Result:
    """Scales one field of a million cells and adds another."""
    left, right, total = (filled(ti.field(ti.f32, (1024, 1024)), seed) for seed in (2, 3, 4))

    @ti.kernel
    def combine():  # type: ignore[no-untyped-def]
        for cell in ti.grouped(total):
            total[cell] = 1.5 * left[cell] + right[cell]

    return measure(request, combine, total)


def energy(request: Request) -> Result:
    """Sums the kinetic energy of half a million particles into one number, by atomic addition."""
    velocities, total = filled(ti.Vector.field(2, ti.f32, 1 << 19), 5, -1), ti.field(ti.f32, ())

    @ti.kernel
    def accumulate():  # type: ignore[no-untyped-def]
        total[None] = 0
        for particle in velocities:
            total[None] += 0.5 * velocities[particle].norm_sqr()

    return measure(request, accumulate, total)


def splat(request: Request) -> Result:
    """Scatters the momentum and mass of particles to a grid, as the material point method does."""
    side, count = 128, 100_000
    positions = filled(ti.Vector.field(2, ti.f32, count), 6, 2, side - 3)
    velocities = filled(ti.Vector.field(2, ti.f32, count), 7, -1)
    grid = ti.Vector.field(3, ti.f32, (side, side))

    @ti.kernel
    def scatter():  # type: ignore[no-untyped-def]
        for node in ti.grouped(grid):
            grid[node] = ti.Vector.zero(ti.f32, 3)
        for particle in positions:
            nearest = ti.round(positions[particle], ti.i32)
            load = ti.Vector([velocities[particle].x, velocities[particle].y, 1.0])
            for offset in ti.static(ti.grouped(ti.ndrange((-1, 2), (-1, 2)))):
                gap = ti.abs(nearest + offset - positions[particle])
                spline = ti.select(gap < 0.5, 0.75 - gap * gap, 0.5 * (1.5 - gap) ** 2)
                grid[nearest + offset] += spline.x * spline.y * load

    return measure(request, scatter, grid)


def svd(request: Request) -> Result:
    """Finds the rotation in each of 65,536 deformations, by singular value decomposition."""
    strains = filled(ti.Matrix.field(3, 3, ti.f32, 1 << 16), 8, -0.25, 0.25)
    rotations = ti.Matrix.field(3, 3, ti.f32, 1 << 16)

    @ti.kernel
    def decompose():  # type: ignore[no-untyped-def]
        for particle in strains:
            left, _, right = ti.svd(ti.Matrix.identity(ti.f32, 3) + strains[particle])
            rotations[particle] = left @ right.transpose()

    return measure(request, decompose, rotations)


def autodiff(request: Request) -> Result:
    """Finds the forces in a chain of pendulums, as the gradient of its energy."""
    count = 1 << 18
    angles = filled(ti.field(ti.f32, count, needs_grad=True), 9, -1)
    total = ti.field(ti.f32, (), needs_grad=True)

    @ti.kernel
    def potential():  # type: ignore[no-untyped-def]
        for link in range(count - 1):
            total[None] += 1 - ti.cos(angles[link]) + ti.sqrt(1 + (angles[link + 1] - angles[link]) ** 2)

    def differentiate() -> None:
        with ti.ad.Tape(total):
            potential()

    return measure(request, differentiate, angles.grad)


if __name__ == "__main__":
    ti.init(arch=ti.vulkan, enable_fallback=False, offline_cache=False)
    main({kernel.__name__: kernel for kernel in (stencil, saxpy, energy, splat, svd, autodiff)})
