#version 450

layout(binding = 0) uniform Sun { mat4 to_shadow_map; };
layout(binding = 1) uniform sampler2D albedos;
layout(binding = 2) uniform sampler2D normals;
layout(binding = 3) uniform sampler2D positions;
layout(binding = 4) uniform sampler2DShadow shadow_map;

layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    vec2 uv = screen * 0.5 + 0.5;
    vec3 normal = texture(normals, uv).xyz, position = texture(positions, uv).xyz;
    vec4 clip = to_shadow_map * vec4(position + 0.15 * normal, 1.0);
    vec3 place = vec3(clip.xy / clip.w * 0.5 + 0.5, clip.z / clip.w);
    float sunlight = 0.0;
    for (int tap = 0; tap < 4; tap++) {
        sunlight += 0.25 * texture(shadow_map, place + vec3(vec2(tap & 1, tap >> 1) - 0.5, 0.0) / 1024.0);
    }
    vec3 to_sun = normalize(vec3(4.0, 12.0, 25.0) - position);
    float specular = pow(max(dot(reflect(-to_sun, normal), normalize(vec3(0.0, 0.0, 0.1) - position)), 0.0), 24.0);
    vec3 albedo = texture(albedos, uv).rgb;
    result = vec4(0.2 * albedo + sunlight * max(dot(normal, to_sun), 0.0) * 2.0 * (albedo + specular), 1.0);
}
