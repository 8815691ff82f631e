"""Draws a window of GTK 4 widgets with GSK's Vulkan renderer."""

# mypy: disable-error-code="import-not-found"

import os
from typing import Any

from workload import Request, Result, main

# GDK reads these when it is imported. Without dma-bufs, drawing a texture waits for the device.
os.environ |= {"GDK_BACKEND": "x11", "GDK_DISABLE": "gl,dmabuf", "GSK_RENDERER": "vulkan", "GTK_A11Y": "none"}

import gi

gi.require_versions({"Gdk": "4.0", "Graphene": "1.0", "Gtk": "4.0"})

from gi.repository import Gdk, GLib, Graphene, Gtk

WIDTH, HEIGHT = 1280, 720
STYLE = """
window { background: radial-gradient(circle at 30% 20%, #fdf6ec, #b9c7d8); }
.track {
    margin: 7px; padding: 6px; border-radius: 10px; border: 1px solid #8795a5;
    background: linear-gradient(to bottom, #ffffff, #e3e9f2); box-shadow: 0 2px 8px #0006;
}
.cover { min-width: 56px; border-radius: 28px; background: conic-gradient(#d54, #ec5, #4a8, #47c, #d54); }
.muted { filter: blur(3px); }
.dragged { opacity: 0.75; transform: rotate(-5deg); }
"""


def track(index: int) -> Any:
    """Makes one channel of a mixer."""
    controls = Gtk.Box(spacing=6)
    controls.append(Gtk.ToggleButton(label="Solo", active=index % 4 == 0))
    controls.append(Gtk.CheckButton(label="Loop", active=index % 3 == 0))
    controls.append(Gtk.Switch(active=index % 2 == 0, valign=Gtk.Align.CENTER))
    details = Gtk.Box(orientation=Gtk.Orientation.VERTICAL, spacing=5, hexpand=True)
    details.append(Gtk.Label(label=f"Track {index + 1}: pumice and ash", xalign=0))
    details.append(controls)
    details.append(Gtk.LevelBar(value=index * 7 % 24 / 24))
    effects = {6: ["muted"], 13: ["dragged"], 19: ["muted"]}.get(index, [])
    row = Gtk.Box(spacing=8, vexpand=True, css_classes=["track", *effects])
    row.append(Gtk.Box(css_classes=["cover"]))
    row.append(details)
    return row


def widgets(request: Request) -> Result:
    """Draws the whole of a window with text, gradients, shadows, rounded clips and blurs."""
    Gtk.Settings.get_default().props.gtk_enable_animations = False
    style = Gtk.CssProvider()
    style.load_from_string(STYLE)
    priority = Gtk.STYLE_PROVIDER_PRIORITY_APPLICATION
    Gtk.StyleContext.add_provider_for_display(Gdk.Display.get_default(), style, priority)
    mixer = Gtk.Grid(can_focus=False, can_target=False)
    for index in range(24):
        mixer.attach(track(index), index % 4, index // 4, 1, 1)
    window = Gtk.Window(child=mixer, default_width=WIDTH, default_height=HEIGHT, decorated=False)
    paintable, nodes = Gtk.WidgetPaintable(widget=window), None
    window.present()
    while nodes is None:
        GLib.MainContext.default().iteration(True)
        snapshot = Gtk.Snapshot()
        paintable.snapshot(snapshot, WIDTH, HEIGHT)
        nodes = snapshot.to_node()

    renderer, area = window.get_renderer(), Graphene.Rect().init(0, 0, WIDTH, HEIGHT)
    if "Vulkan" not in type(renderer).__name__:
        raise RuntimeError(f"GTK chose {type(renderer).__name__}")
    latest = {}

    def step(_: int) -> None:
        latest["frame"] = renderer.render_texture(nodes, area)

    milliseconds = request.time(step)
    downloader = Gdk.TextureDownloader.new(latest["frame"])
    downloader.set_format(Gdk.MemoryFormat.R8G8B8A8)
    pixels, _ = downloader.download_bytes()
    return Result(milliseconds, pixels.get_data(), WIDTH)


if __name__ == "__main__":
    main({"widgets": widgets})
