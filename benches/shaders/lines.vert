#version 450

layout(binding = 0) uniform Camera {
    mat4 view_projection;
};

layout(location = 0) in vec3 position;
layout(location = 1) in vec4 tint;
layout(location = 0) out vec4 color;

void main() {
    color = tint;
    gl_Position = view_projection * vec4(position, 1.0);
}
