"""Draws the QML files in this folder with Qt Quick's Vulkan back end."""

# mypy: disable-error-code="import-not-found"

import os
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QGuiApplication, QImage
from PySide6.QtQuick import QQuickView, QSGRendererInterface
from workload import Request, Result, main


def draw(file: str, request: Request) -> Result:
    view = QQuickView(QUrl.fromLocalFile(Path(__file__).with_name(file)))
    if view.errors():
        raise RuntimeError(view.errors())
    view.show()
    while not view.isExposed():
        QGuiApplication.processEvents()
    if (api := view.rendererInterface().graphicsApi()) != QSGRendererInterface.GraphicsApi.Vulkan:
        raise RuntimeError(f"Qt chose {api}")
    latest = {}

    def step(pose: int) -> None:
        view.rootObject().setProperty("pose", pose)
        latest["frame"] = view.grabWindow()

    milliseconds = request.time(step, warm_up=2)
    view.close()
    frame = latest["frame"].convertToFormat(QImage.Format.Format_RGBA8888)
    return Result(milliseconds, bytes(frame.constBits()), frame.width())


if __name__ == "__main__":
    os.environ |= {"QT_QPA_PLATFORM": "xcb", "QSG_RHI_BACKEND": "vulkan", "QSG_RENDER_LOOP": "basic"}
    os.environ |= {"QSG_NO_VSYNC": "1", "QT_DISABLE_SHADER_DISK_CACHE": "1"}
    application = QGuiApplication([])
    main({"quick": partial(draw, "dashboard.qml"), "quick3d": partial(draw, "showroom.qml")})
