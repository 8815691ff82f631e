#version 450

layout(binding = 0) uniform sampler3D cloud;
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    vec3 ray = normalize(vec3(screen * vec2(0.8, 0.45), 1.0));
    vec3 color = vec3(0.0);
    float clear = 1.0;
    for (int slice = 0; slice < 6; slice++) {
        vec4 fog = texture(cloud, vec3(0.5, 0.5, 0.0) + ray * (0.4 + 0.09 * slice));
        color += clear * 0.5 * fog.a * fog.rgb;
        clear *= 1.0 - 0.5 * fog.a;
    }
    result = vec4(color, 1.0);
}
