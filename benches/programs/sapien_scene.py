"""Photographs a table of objects with a camera of SAPIEN, the robotics simulator."""

# mypy: disable-error-code="import-not-found"

import colorsys
import math
from typing import Any

import sapien
from workload import Request, Result, main, picture


def add_object(scene: Any, index: int) -> None:
    """Adds one of a spiral of boxes, balls and capsules."""
    color = colorsys.hsv_to_rgb(index * 0.13 % 1, 0.7, 0.9)
    material = sapien.render.RenderMaterial(
        base_color=[*color, 1], roughness=0.3 + index % 5 / 8, metallic=0.7 * (index % 4 == 0)
    )
    builder = scene.create_actor_builder()
    if index % 3 == 0:
        builder.add_box_visual(half_size=[0.1, 0.14, 0.15], material=material)
    elif index % 3 == 1:
        builder.add_sphere_visual(radius=0.15, material=material)
    else:
        builder.add_capsule_visual(radius=0.1, half_length=0.1, material=material)
    radius, angle = 0.27 * math.sqrt(index), 2.4 * index
    position = [radius * math.cos(angle), radius * math.sin(angle), 0.15]
    builder.build_kinematic().set_pose(sapien.Pose(position))


def camera(request: Request) -> Result:
    """Takes 640x480 pictures of 40 objects under two lights that cast shadows."""
    scene = sapien.Scene()
    scene.add_ground(0)
    scene.set_ambient_light([0.25, 0.25, 0.3])
    scene.add_directional_light([1, -0.6, -1.2], [1, 0.95, 0.85], shadow=True)
    scene.add_point_light([-0.5, -1, 1.8], [1.5, 2, 3], shadow=True)
    for index in range(40):
        add_object(scene, index)
    sensor = scene.add_camera("sensor", 640, 480, fovy=0.9, near=0.1, far=30)
    tilt = 0.7
    downwards = [math.cos(tilt / 2), 0, math.sin(tilt / 2), 0]
    latest = {}

    def step(pose: int) -> None:
        sensor.entity.set_pose(sapien.Pose([-2.8, 0.05 * pose, 2.2], downwards))
        scene.update_render()
        sensor.take_picture()
        latest["frame"] = sensor.get_picture("Color")

    return picture(request.time(step), latest["frame"].clip(0, 1) * 255 + 0.5)


if __name__ == "__main__":
    main({"camera": camera})
