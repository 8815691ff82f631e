#version 450

layout(constant_id = 0) const float AMBIENT = 0.1;

layout(binding = 1) uniform sampler2D maps[8];
layout(push_constant) uniform Object {
    layout(offset = 64) vec3 tint;
    float material;
} object;

layout(location = 1) in vec3 world_normal;
layout(location = 2) in vec2 albedo_uv;
layout(location = 0) out vec4 result;

void main() {
    vec3 albedo = texture(maps[int(object.material)], albedo_uv).rgb * object.tint;
    result = vec4(albedo * (AMBIENT + max(normalize(world_normal).z, 0.0)), 1.0);
}
