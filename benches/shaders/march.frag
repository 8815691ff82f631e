#version 450

layout(push_constant) uniform Frame {
    float aspect;
    float time;
} frame;

layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

// A grid of balls above rolling ground.
float distance_to_scene(vec3 p) {
    vec3 cell = vec3(mod(p.x, 4.0) - 2.0, p.y - 0.6, mod(p.z, 4.0) - 2.0);
    float ball = sqrt(dot(cell, cell)) - 0.9;
    float ground = p.y + 0.8 + 0.25 * sin(1.3 * p.x + frame.time) * sin(1.1 * p.z);
    return min(ball, ground);
}

void main() {
    vec3 eye = vec3(0.3, 2.6, 0.0);
    vec3 ray = normalize(vec3(screen.x * frame.aspect, -screen.y - 0.45, 1.6));

    float travelled = 0.0;
    for (int i = 0; i < 48; i++) {
        float clearance = distance_to_scene(eye + ray * travelled);
        travelled += clearance;
        if (clearance < 0.004 || travelled > 40.0) {
            break;
        }
    }

    vec3 p = eye + ray * travelled;
    vec3 to_sun = normalize(vec3(0.5, 0.7, -0.4));
    float diffuse = clamp((distance_to_scene(p + 0.1 * to_sun) - distance_to_scene(p)) / 0.1, 0.0, 1.0);
    vec3 albedo = mix(vec3(0.25, 0.5, 0.2), vec3(0.9, 0.35, 0.15), smoothstep(-0.5, -0.2, p.y));
    vec3 lit = albedo * (0.1 + 0.9 * diffuse) + 0.3 * pow(diffuse, 24.0);
    vec3 color = mix(vec3(0.55, 0.7, 0.9), lit, exp(-0.003 * travelled * travelled));
    result = vec4(pow(color, vec3(1.0 / 2.2)), 1.0);
}
