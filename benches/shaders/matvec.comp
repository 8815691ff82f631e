#version 450

const uint THREADS = 32;
layout(local_size_x = THREADS) in;

// 32 weights of four bits. Each is its value less 8, times the half float in the low bits of `scale`.
struct Block {
    uint scale;
    uint weights[4];
};

layout(push_constant) uniform Problem {
    uint blocks_in_row;
};
layout(binding = 0) readonly buffer Matrix { Block blocks[]; };
layout(binding = 1) readonly buffer Vector { vec4 vector[]; };
layout(binding = 2) writeonly buffer Product { float product[]; };

shared float sums[THREADS];

void main() {
    uint thread = gl_LocalInvocationID.x, row = gl_WorkGroupID.x;
    float sum = 0.0;
    for (uint column = thread / 4; column < blocks_in_row; column += THREADS / 4) {
        uint block = row * blocks_in_row + column, part = thread % 4;
        uvec4 bytes = uvec4(blocks[block].weights[part]) >> uvec4(0, 8, 16, 24);
        float low = dot(vec4(bytes & 15) - 8.0, vector[8 * column + part]);
        float high = dot(vec4(bytes >> 4 & 15) - 8.0, vector[8 * column + part + 4]);
        sum += unpackHalf2x16(blocks[block].scale).x * (low + high);
    }
    sums[thread] = sum;
    barrier();
    for (uint gap = THREADS / 2; gap > 0; gap /= 2) {
        if (thread < gap) {
            sums[thread] += sums[thread + gap];
        }
        barrier();
    }
    if (thread == 0) {
        product[row] = sums[0];
    }
}
