#version 450

layout(binding = 0) uniform Frame { mat4 view_projection; };
layout(location = 0) in vec4 place; // centre and turn
layout(location = 0) out vec2 uv;
layout(location = 1) out float light;

void main() {
    vec2 corner = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 2.0 - 1.0;
    uv = 0.1 * corner + 0.3 * place.xy;
    light = 0.8 + 0.2 * place.w;
    gl_Position = view_projection * vec4(place.xyz + vec3(corner, corner.x * place.w), 1.0);
}
