#version 450

layout(vertices = 3) out;

layout(location = 0) in vec3 positions[];
layout(location = 1) in vec3 normals[];
layout(location = 2) in vec3 albedos[];

layout(location = 0) out vec3 corner_positions[];
layout(location = 1) out vec3 corner_normals[];
layout(location = 2) patch out vec3 patch_albedo;

void main() {
    corner_positions[gl_InvocationID] = positions[gl_InvocationID];
    corner_normals[gl_InvocationID] = normals[gl_InvocationID];
    gl_TessLevelOuter[gl_InvocationID] = 6.0;
    if (gl_InvocationID == 0) {
        gl_TessLevelInner[0] = 6.0;
        patch_albedo = albedos[0];
    }
}
