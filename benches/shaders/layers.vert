#version 450

layout(push_constant) uniform Layer {
    vec2 rotation; // zoom times the cosine and the sine
    vec2 offset;
    float opacity;
} layer;

layout(location = 0) in vec2 corner;
layout(location = 0) out vec2 uv;

void main() {
    vec2 r = layer.rotation;
    uv = mat2(r.x, r.y, -r.y, r.x) * (corner * vec2(16.0 / 9.0, 1.0)) + layer.offset;
    gl_Position = vec4(corner, 0.5, 1.0);
}
