"""Draws scientific scenes off screen with pygfx, which reaches Vulkan through wgpu."""

# mypy: disable-error-code="import-not-found"

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pygfx as gfx
from rendercanvas.offscreen import RenderCanvas
from wgpu.backends.wgpu_native.extras import set_instance_extras
from workload import Request, Result, main, picture

SIZE = (800, 600)


def meshes(scene: Any) -> None:
    """Adds a ring of textured, physically shaded shapes under two lights that cast shadows."""
    y, x = np.mgrid[:256, :256] * (np.pi / 32)
    stripes = np.stack([np.sin(x), np.sin(x + y), np.cos(y)], axis=-1) * 60 + 180
    texture = gfx.Texture(stripes.astype(np.uint8), dim=2, generate_mipmaps=True)
    shapes = gfx.sphere_geometry(1.3, 64, 32), gfx.torus_knot_geometry(0.9, 0.3, 120, 20)
    for index in range(10):
        material = gfx.MeshPhysicalMaterial(
            map=texture, roughness=0.3 + 0.06 * index, metalness=0.3 * (index % 3), clearcoat=0.4
        )
        mesh = gfx.Mesh(shapes[index % 2], material)
        mesh.local.position = 5 * np.cos(index * np.pi / 5), 0, 5 * np.sin(index * np.pi / 5)
        mesh.cast_shadow = mesh.receive_shadow = True
        scene.add(mesh)
    table = gfx.Mesh(gfx.box_geometry(24, 0.2, 24), gfx.MeshStandardMaterial(color="#b0a898"))
    table.local.y, table.receive_shadow = -1.7, True
    sun, lamp = gfx.DirectionalLight(intensity=2), gfx.PointLight("#8cf", 2)
    sun.local.position, lamp.local.position = (-6, 12, 5), (0, 4, 0)
    sun.cast_shadow = lamp.cast_shadow = True
    sun.shadow.camera.width = sun.shadow.camera.height = 20
    scene.add(table, sun, lamp, gfx.AmbientLight(intensity=0.4))


def volume(scene: Any) -> None:
    """Adds a ray-cast field of 80³ floats."""
    z, y, x = (np.indices((80, 80, 80)) - 39.5) / 10
    gyroid = np.sin(2 * x) * np.cos(2 * y) + np.sin(2 * y) * np.cos(2 * z) + np.sin(2 * z) * np.cos(2 * x)
    density = (gyroid / (1 + 0.2 * (x * x + y * y + z * z))).astype(np.float32)
    material = gfx.VolumeMipMaterial(clim=(0, 1.3), map=gfx.cm.magma)
    block = gfx.Volume(gfx.Geometry(grid=gfx.Texture(density, dim=3)), material)
    block.local.scale, block.local.position = 0.1, (-4, -4, -4)
    scene.add(block)


def points(scene: Any) -> None:
    """Adds a spiral galaxy of 150,000 coloured points."""
    random, count = np.random.default_rng(60), 150_000
    radius = random.uniform(0, 8, count)
    angle = 0.7 * radius + np.pi * random.integers(0, 2, count)
    arms = np.column_stack([radius * np.cos(angle), np.zeros(count), radius * np.sin(angle)])
    positions = (arms + random.normal(0, 0.6, (count, 3))).astype(np.float32)
    colors = np.column_stack([1 - radius / 10, np.full(count, 0.6), radius / 8, np.ones(count)])
    geometry = gfx.Geometry(positions=positions, colors=colors.astype(np.float32))
    scene.add(gfx.Points(geometry, gfx.PointsMaterial(size=3, color_mode="vertex")))


def plot(scene: Any) -> None:
    """Adds 24 labelled, antialiased traces of 2,000 samples each."""
    x = np.linspace(-6, 7, 2000)
    for trace in range(24):
        y = np.sin(x * (2 + trace / 3)) * np.exp(-((x - trace / 4 + 3) ** 2) / 9)
        z = 0.5 * trace - 6
        positions = np.column_stack([x, y, np.full_like(x, z)]).astype(np.float32)
        material = gfx.LineMaterial(thickness=2, color=(trace / 24, 0.8, 1 - trace / 24), aa=True)
        label = gfx.Text(text=f"Channel {trace}", font_size=0.35, material=gfx.TextMaterial(aa=True))
        label.local.position = -7, 0, z
        scene.add(gfx.Line(gfx.Geometry(positions=positions), material), label)


def draw(populate: Callable[[Any], None], request: Request) -> Result:
    canvas, scene = RenderCanvas(size=SIZE, pixel_ratio=1), gfx.Scene()
    renderer = gfx.WgpuRenderer(canvas)
    if (backend := renderer.device.adapter.info["backend_type"]) != "Vulkan":
        raise RuntimeError(f"wgpu chose {backend}")
    scene.add(gfx.Background.from_color("#101820", "#304050"))
    populate(scene)
    camera = gfx.PerspectiveCamera(45, SIZE[0] / SIZE[1], depth_range=(1, 60))
    canvas.request_draw(lambda: renderer.render(scene, camera))
    latest = {}

    def step(pose: int) -> None:
        camera.local.position = 1 + 0.5 * pose, 9, 13
        camera.look_at((0, 0, 0))
        latest["frame"] = canvas.draw()

    return picture(request.time(step), np.asarray(latest["frame"]))


if __name__ == "__main__":
    # wgpu hides a driver that has no conformance version unless it is given this flag.
    set_instance_extras(backends=["Vulkan"], flags=["AllowUnderlyingNoncompliantAdapter"])
    main({populate.__name__: partial(draw, populate) for populate in (meshes, volume, points, plot)})
