// A dashboard of clipped panels with text, controls and curves, under a pane of frosted glass.

import QtQuick
import QtQuick.Controls.Fusion
import QtQuick.Effects
import QtQuick.Shapes

Rectangle {
    id: root
    property int pose
    width: 1280
    height: 720
    gradient: Gradient {
        GradientStop { position: 0; color: "#f4efe6" }
        GradientStop { position: 1; color: "#9fb0c4" }
    }

    Grid {
        id: panels
        x: 12 + 4 * root.pose
        y: 12
        columns: 5
        spacing: 12
        Repeater {
            model: 25
            Rectangle {
                id: panel
                required property int index
                readonly property real level: (index * 7 % 25 + root.pose + 1) / 26
                width: 240
                height: 130
                radius: 10
                clip: true
                color: Qt.hsva(index / 25, 0.2, 1, 0.85)
                border.color: "#607080"
                Column {
                    padding: 10
                    spacing: 8
                    Text { text: "Seismometer " + (panel.index + 1); font.pixelSize: 16 }
                    Slider { width: 110; value: panel.level }
                    Button { text: "Calibrate" }
                }
                Shape {
                    preferredRendererType: Shape.CurveRenderer
                    ShapePath {
                        strokeColor: "#b5532a"
                        strokeWidth: 9
                        capStyle: ShapePath.RoundCap
                        fillColor: "#40b5532a"
                        PathAngleArc {
                            centerX: 182; centerY: 80; radiusX: 40; radiusY: 40
                            startAngle: 120; sweepAngle: 300 * panel.level
                        }
                    }
                }
            }
        }
    }

    MultiEffect {
        id: glass
        x: 360; y: 190; width: 560; height: 340
        blurEnabled: true
        blur: 0.7
        shadowEnabled: true
        source: ShaderEffectSource {
            sourceItem: panels
            sourceRect: Qt.rect(glass.x - panels.x, glass.y - panels.y, glass.width, glass.height)
        }
    }
}
