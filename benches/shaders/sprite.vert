#version 450

layout(push_constant) uniform Sprite {
    vec2 centre;
    vec2 half_size;
    vec4 color;
} sprite;

layout(location = 0) in vec2 corner;
layout(location = 0) out vec4 color;

void main() {
    color = sprite.color;
    gl_Position = vec4(sprite.centre + corner * sprite.half_size, 0.5, 1.0);
}
