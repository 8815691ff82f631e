#version 450

layout(binding = 0) uniform Camera {
    mat4 view_projection;
};

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 3) in vec4 place; // centre and scale
layout(location = 4) in vec4 tint;

layout(location = 0) out vec3 surface_normal;
layout(location = 1) out vec3 albedo;

void main() {
    surface_normal = normal;
    albedo = tint.rgb;
    gl_Position = view_projection * vec4(place.xyz + position * place.w, 1.0);
}
