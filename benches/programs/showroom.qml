// Physically shaded objects with a shadow map, multisampling, ambient occlusion and glow.

import QtQuick
import QtQuick3D
import QtQuick3D.Helpers

View3D {
    id: root
    property int pose
    width: 1280
    height: 720
    environment: ExtendedSceneEnvironment {
        backgroundMode: SceneEnvironment.Color
        clearColor: "#30485c"
        antialiasingMode: SceneEnvironment.MSAA
        antialiasingQuality: SceneEnvironment.High
        aoEnabled: true
        aoStrength: 60
        glowEnabled: true
    }

    PerspectiveCamera {
        position: Qt.vector3d(10 * root.pose, 420, 640)
        eulerRotation.x: -33
        clipFar: 2500
    }
    DirectionalLight {
        eulerRotation: Qt.vector3d(-45, -35, 0)
        ambientColor: "#303030"
        castsShadow: true
        shadowFactor: 70
        shadowMapQuality: Light.ShadowMapQualityHigh
    }
    Model {
        source: "#Cylinder"
        y: -55
        scale: Qt.vector3d(14, 0.1, 14)
        materials: PrincipledMaterial { baseColor: "#a09888"; roughness: 0.7 }
    }
    Repeater3D {
        model: 28
        Model {
            required property int index
            source: ["#Sphere", "#Cylinder", "#Cube", "#Cone"][index % 4]
            x: 100 * Math.sqrt(index) * Math.cos(2.4 * index)
            z: 100 * Math.sqrt(index) * Math.sin(2.4 * index)
            eulerRotation.y: 25 * index
            materials: PrincipledMaterial {
                baseColor: Qt.hsva(index * 0.13 % 1, 0.7, 0.9, 1)
                metalness: index % 3 / 3
                roughness: 0.25 + index % 5 / 8
            }
        }
    }
}
