#version 450

layout(binding = 1) uniform sampler2D leaves;
layout(location = 0) in vec2 uv;
layout(location = 1) in float light;
layout(location = 0) out vec4 result;

void main() {
    vec4 leaf = texture(leaves, uv);
    if (leaf.a < 0.55) {
        discard;
    }
    result = vec4(leaf.rgb * vec3(0.4, 0.8, 0.3) * light, 1.0);
}
