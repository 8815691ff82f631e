#version 450

layout(constant_id = 0) const int LIGHT_COUNT = 4;
layout(constant_id = 1) const float SHININESS = 32.0;
layout(constant_id = 2) const bool FOG = false;

struct Light {
    vec3 position;
    vec3 color;
};

layout(binding = 0) uniform Frame {
    mat4 view_projection;
    vec3 eye;
    Light lights[4];
};
layout(binding = 1) uniform sampler2D albedo_map;
layout(binding = 2) uniform sampler2D detail_map;
layout(push_constant) uniform Object {
    layout(offset = 64) vec4 tint;
} object;

layout(location = 0) in vec3 position;
layout(location = 1) in vec3 world_normal;
layout(location = 2) in vec2 albedo_uv;
layout(location = 3) in vec2 detail_uv;
layout(location = 0) out vec4 result;

void main() {
    vec4 detail = texture(detail_map, detail_uv);
    vec3 albedo = texture(albedo_map, albedo_uv).rgb * object.tint.rgb * (0.8 + 0.4 * detail.rgb);
    vec3 normal = normalize(world_normal);
    vec3 to_eye = normalize(eye - position);

    vec3 color = 0.1 * albedo;
    for (int i = 0; i < LIGHT_COUNT; i++) {
        vec3 to_light = lights[i].position - position;
        float falloff = 1.0 / (1.0 + 0.001 * dot(to_light, to_light));
        to_light = normalize(to_light);
        float diffuse = max(dot(normal, to_light), 0.0);
        float specular = pow(max(dot(normal, normalize(to_light + to_eye)), 0.0), SHININESS);
        color += lights[i].color * falloff * (albedo * diffuse + detail.a * specular);
    }
    if (FOG) {
        color = mix(vec3(0.5, 0.6, 0.7), color, exp(-0.1 * distance(eye, position)));
    }
    result = vec4(color, 1.0);
}
