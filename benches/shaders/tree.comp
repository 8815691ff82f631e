#version 450

layout(local_size_x = 64) in;

struct Box {
    vec4 low, high;
};

// The children of node n are 2n and 2n + 1, and the root is 1.
layout(push_constant) uniform Tree {
    uint first_leaf;
};
layout(binding = 0) readonly buffer Nodes { Box nodes[]; };
layout(binding = 1) readonly buffer Queries { Box queries[]; };
layout(binding = 2) writeonly buffer Counts { float counts[]; };

void main() {
    Box query = queries[gl_GlobalInvocationID.x];
    uint stack[32], depth = 0, count = 0;
    stack[depth++] = 1;
    while (depth > 0) {
        uint index = stack[--depth];
        Box node = nodes[index];
        if (any(greaterThan(node.low.xyz, query.high.xyz)) || any(lessThan(node.high.xyz, query.low.xyz))) {
            continue;
        }
        if (index >= first_leaf) {
            count++;
        } else {
            stack[depth++] = 2 * index + 1;
            stack[depth++] = 2 * index;
        }
    }
    counts[gl_GlobalInvocationID.x] = float(count);
}
