#version 450

layout(constant_id = 0) const float DETAIL_SCALE = 3.0;

layout(binding = 0) uniform Frame {
    mat4 view_projection;
};
layout(push_constant) uniform Object {
    mat4 model;
} object;

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec2 uv;

layout(location = 0) out vec3 world_position;
layout(location = 1) out vec3 world_normal;
layout(location = 2) out vec2 albedo_uv;
layout(location = 3) out vec2 detail_uv;

void main() {
    vec4 world = object.model * vec4(position, 1.0);
    world_position = world.xyz;
    world_normal = mat3(object.model) * normal;
    albedo_uv = uv;
    detail_uv = uv * DETAIL_SCALE;
    gl_Position = view_projection * world;
}
