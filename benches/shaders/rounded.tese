#version 450

// With the domain's origin at the upper left, `cw` keeps the winding of the patch.
layout(triangles, equal_spacing, cw) in;

layout(binding = 0) uniform Camera {
    mat4 view_projection;
};

layout(location = 0) in vec3 positions[];
layout(location = 1) in vec3 normals[];
layout(location = 2) patch in vec3 patch_albedo;

layout(location = 0) out vec3 normal;
layout(location = 1) out vec3 albedo;

void main() {
    vec3 flat_position = mat3(positions[0], positions[1], positions[2]) * gl_TessCoord;
    vec3 position = flat_position;
    for (int corner = 0; corner < 3; corner++) {
        float below_tangent = dot(positions[corner] - flat_position, normals[corner]);
        position += 0.5 * gl_TessCoord[corner] * below_tangent * normals[corner];
    }
    vec3 up = normalize(mat3(normals[0], normals[1], normals[2]) * gl_TessCoord);
    float phase = 12.0 * position.y;
    normal = up - vec3(0.0, 0.24 * cos(phase), 0.0);
    albedo = patch_albedo;
    gl_Position = view_projection * vec4(position + 0.02 * sin(phase) * up, 1.0);
}
