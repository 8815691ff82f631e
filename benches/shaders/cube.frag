#version 450

layout(binding = 0) uniform samplerCube sky;
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

// A rippled pane of glass, which both reflects and refracts the sky.
void main() {
    vec3 ray = normalize(vec3(screen * vec2(1.6, 0.9), 1.0));
    vec2 ripple = fract(screen * vec2(2.0, 1.5)) * 2.0 - 1.0;
    vec3 normal = normalize(vec3(1.2 * ripple * (1.0 - abs(ripple)), -1.0));
    vec3 mirrored = texture(sky, reflect(ray, normal)).rgb;
    vec3 behind = texture(sky, refract(ray, normal, 0.9)).rgb;
    result = vec4(mix(mirrored, behind, -0.7 * dot(ray, normal)), 1.0);
}
