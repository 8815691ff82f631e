#version 450

layout(location = 0) out vec2 uv;

// Two triangles of a floor that fills the frame, twelve times as far away at the top as at the bottom.
void main() {
    int index = gl_VertexIndex < 3 ? gl_VertexIndex : 6 - gl_VertexIndex;
    vec2 corner = vec2(index & 1, index >> 1) * 2.0 - 1.0;
    float depth = corner.y < 0.0 ? 12.0 : 1.0;
    uv = vec2(0.3 * corner.x, 0.4) * depth;
    gl_Position = vec4(corner, 0.5, 1.0) * depth;
}
