#version 450

layout(binding = 0) uniform sampler2DShadow map;
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 result;

void main() {
    vec3 place = vec3(mat2(0.12, 0.05, -0.05, 0.12) * uv + vec2(0.6, 0.2), 0.45 + 0.02 * uv.y);
    vec2 texel = 1.0 / vec2(textureSize(map, 0));
    float light = 0.0;
    for (int y = -1; y <= 1; y++) {
        for (int x = -1; x <= 1; x++) {
            light += texture(map, place + vec3(vec2(x, y) * texel, 0.0));
        }
    }
    result = vec4(mix(vec3(0.1, 0.12, 0.2), vec3(0.9, 0.85, 0.7), light / 9.0), 1.0);
}
