#version 450

layout(binding = 0) uniform sampler2D lit;
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    vec2 uv = screen * 0.5 + 0.5, texel = 2.0 / vec2(textureSize(lit, 0));
    result = 0.4 * texture(lit, uv);
    for (int tap = 0; tap < 4; tap++) {
        result += 0.15 * texture(lit, uv + (2.0 * vec2(tap & 1, tap >> 1) - 1.0) * texel);
    }
}
