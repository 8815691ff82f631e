layout(local_size_x = 64) in;
layout(constant_id = 0) const bool IS_SHADOW = false;
layout(constant_id = 1) const float FAR = 1;
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { vec4 rays[]; };
layout(binding = 2) writeonly buffer Pixels { uint pixels[]; };

void main() {
    uint index = gl_GlobalInvocationID.x;
    uint flags = IS_SHADOW ? gl_RayFlagsTerminateOnFirstHitEXT : gl_RayFlagsNoneEXT;
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, flags, 255, rays[2 * index].xyz, 0, rays[2 * index + 1].xyz, FAR);
    while (rayQueryProceedEXT(query)) {}
    float level = 1;
    if (rayQueryGetIntersectionTypeEXT(query, true) != gl_RayQueryCommittedIntersectionNoneEXT) {
        level = IS_SHADOW ? 0 : rayQueryGetIntersectionTEXT(query, true) / 10;
    }
    pixels[index] = packUnorm4x8(vec4(vec3(level), 1));
}
