#version 450

layout(push_constant) uniform Veil {
    vec4 color;
    vec2 slope;
};
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    result = color * (0.65 + 0.25 * dot(screen, slope));
}
