#version 450
#extension GL_KHR_shader_subgroup_arithmetic : require

layout(local_size_x = 256) in;
layout(binding = 0) readonly buffer Numbers { float numbers[]; };
layout(binding = 1) writeonly buffer Sums { float sums[]; };
layout(push_constant) uniform Sizes { uint per_group; };

shared float of_subgroups[256];

void main() {
    float sum = 0.0;
    for (uint i = gl_LocalInvocationIndex; i < per_group; i += 256) {
        float number = numbers[gl_WorkGroupID.x * per_group + i];
        sum += number * number;
    }
    sum = subgroupAdd(sum);
    if (subgroupElect()) {
        of_subgroups[gl_SubgroupID] = sum;
    }
    barrier();
    if (gl_SubgroupID == 0) {
        sum = 0.0;
        for (uint i = gl_SubgroupInvocationID; i < gl_NumSubgroups; i += gl_SubgroupSize) {
            sum += of_subgroups[i];
        }
        sum = subgroupAdd(sum);
        if (subgroupElect()) {
            sums[gl_WorkGroupID.x] = sum;
        }
    }
}
