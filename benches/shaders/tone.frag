#version 450

layout(binding = 0) uniform sampler2D lit;
layout(binding = 1) uniform sampler2D blurred;
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    vec2 uv = screen * 0.5 + 0.5;
    vec3 color = texture(lit, uv).rgb + 0.3 * texture(blurred, uv).rgb;
    result = vec4(pow(color / (1.0 + color) + 0.02, vec3(1.0 / 2.2)), 1.0);
}
