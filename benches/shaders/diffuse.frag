#version 450

layout(location = 0) in vec3 normal;
layout(location = 1) in vec3 albedo;
layout(location = 0) out vec4 result;

void main() {
    float diffuse = max(dot(normalize(normal), normalize(vec3(0.6, 0.6, 0.5))), 0.0);
    result = vec4(albedo * (0.12 + 0.88 * diffuse), 1.0);
}
