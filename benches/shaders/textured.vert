#version 450

layout(push_constant) uniform Sprite {
    vec2 centre;
    vec2 half_size;
    vec4 color;
} sprite;

layout(location = 0) in vec2 corner;
layout(location = 0) out vec4 color;
layout(location = 1) out vec2 uv;

void main() {
    color = sprite.color;
    uv = 3.0 * corner * sprite.half_size + sprite.centre;
    gl_Position = vec4(sprite.centre + corner * sprite.half_size, 0.5, 1.0);
}
