#version 450

layout(binding = 1) uniform sampler2D albedo_map;
layout(push_constant) uniform Object {
    layout(offset = 64) vec4 tint;
} object;

layout(location = 0) in vec3 world_position;
layout(location = 1) in vec3 world_normal;
layout(location = 2) in vec2 albedo_uv;
layout(location = 0) out vec4 albedo;
layout(location = 1) out vec4 normal;
layout(location = 2) out vec4 position;

void main() {
    albedo = texture(albedo_map, albedo_uv) * object.tint;
    normal = vec4(normalize(world_normal), 0.0);
    position = vec4(world_position, 1.0);
}
