#version 450

layout(local_size_x = 256) in;
layout(binding = 0) readonly buffer Numbers { float numbers[]; };
layout(binding = 1) writeonly buffer Counts { float counts[]; };
layout(push_constant) uniform Sizes { uint per_group; };

shared uint bins[256];

void main() {
    bins[gl_LocalInvocationIndex] = 0;
    barrier();
    for (uint i = gl_LocalInvocationIndex; i < per_group; i += 256) {
        atomicAdd(bins[uint(256.0 * numbers[gl_WorkGroupID.x * per_group + i])], 1);
    }
    barrier();
    counts[gl_GlobalInvocationID.x] = bins[gl_LocalInvocationIndex];
}
