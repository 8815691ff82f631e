#version 450

// Each triangle is half a cell of a grid, which is three pixels wide at 1920x1080.
const ivec2 GRID = ivec2(640, 360);

layout(location = 0) out vec4 color;

void main() {
    int triangle = gl_VertexIndex / 3, corner = gl_VertexIndex % 3;
    ivec2 cell = ivec2(triangle % GRID.x, triangle / GRID.x % GRID.y);
    vec2 place = (vec2(cell) + vec2(corner >> 1, corner & 1) * 0.95 + 0.02) / vec2(GRID);
    float depth = float(triangle % 1009) / 1024.0;
    color = vec4(place, depth, 1.0);
    gl_Position = vec4(2.0 * place - 1.0, depth, 1.0);
}
