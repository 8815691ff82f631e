#version 450

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 3) in vec4 place; // centre and scale
layout(location = 4) in vec4 tint;

layout(location = 0) out vec3 world_position;
layout(location = 1) out vec3 surface_normal;
layout(location = 2) out vec3 albedo;

void main() {
    world_position = place.xyz + position * place.w;
    surface_normal = normal;
    albedo = tint.rgb;
}
