#version 450

layout(triangles) in;
layout(triangle_strip, max_vertices = 3) out;

layout(binding = 0) uniform Camera {
    mat4 view_projection;
};

layout(location = 0) in vec3 positions[];
layout(location = 1) in vec3 normals[];
layout(location = 2) in vec3 albedos[];

layout(location = 0) out vec3 normal;
layout(location = 1) out vec3 albedo;

void main() {
    vec3 centre = (positions[0] + positions[1] + positions[2]) / 3.0;
    // The smooth normal decides only at the poles, where triangles have no area.
    vec3 facing = normalize(cross(positions[1] - positions[0], positions[2] - positions[0]) + 1e-5 * normals[0]);
    float lift = 0.04 * sin(9.0 * centre.y + 5.0 * centre.x);
    for (int corner = 0; corner < 3; corner++) {
        normal = facing;
        albedo = albedos[corner];
        gl_Position = view_projection * vec4(mix(centre, positions[corner], 0.9) + lift * facing, 1.0);
        EmitVertex();
    }
}
