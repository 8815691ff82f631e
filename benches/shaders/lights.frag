#version 450

struct Light {
    vec3 position; // in pixels
    float reach;
    vec4 color;
};

layout(push_constant) uniform Grid {
    uint tile_size;
    uint columns;
};
layout(binding = 0) readonly buffer Lights { Light lights[]; };
layout(binding = 1) readonly buffer Tiles { uvec2 ranges[]; };
layout(binding = 2) readonly buffer Lists { uint indices[]; };
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

void main() {
    uvec2 tile = uvec2(gl_FragCoord.xy) / tile_size;
    uvec2 range = ranges[tile.y * columns + tile.x];
    vec3 normal = normalize(vec3(0.3 * screen, 1.0));
    vec3 sum = vec3(0.02);
    for (uint entry = range.x; entry < range.y; entry++) {
        Light light = lights[indices[entry]];
        vec3 offset = light.position - vec3(gl_FragCoord.xy, 0.0);
        float falloff = max(1.0 - dot(offset, offset) / (light.reach * light.reach), 0.0);
        sum += light.color.rgb * falloff * falloff * max(dot(normal, normalize(offset)), 0.0);
    }
    result = vec4(sum, 1.0);
}
