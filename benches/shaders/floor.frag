#version 450

layout(binding = 0) uniform sampler2D ground;
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 result;

void main() {
    vec3 base = texture(ground, uv).rgb;
    vec3 patches = texture(ground, mat2(0.32, 0.24, -0.24, 0.32) * uv).rgb;
    vec3 detail = texture(ground, 1.7 * uv.yx + 0.37).rgb;
    result = vec4(0.5 * base + 0.3 * patches + 0.2 * detail, 1.0);
}
