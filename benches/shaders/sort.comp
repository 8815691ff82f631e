#version 450

const uint THREADS = 256, KEYS = 2 * THREADS;
layout(local_size_x = THREADS) in;

layout(binding = 0) readonly buffer Unsorted { float unsorted[]; };
layout(binding = 1) writeonly buffer Sorted { float sorted[]; };

shared float keys[KEYS];

void main() {
    uint thread = gl_LocalInvocationID.x, first = gl_WorkGroupID.x * KEYS + thread;
    keys[thread] = unsorted[first];
    keys[thread + THREADS] = unsorted[first + THREADS];
    barrier();
    for (uint run = 2; run <= KEYS; run *= 2) {
        for (uint gap = run / 2; gap > 0; gap /= 2) {
            uint low = 2 * thread - (thread & (gap - 1));
            float left = keys[low], right = keys[low + gap];
            if ((left > right) == ((low & run) == 0)) {
                keys[low] = right;
                keys[low + gap] = left;
            }
            barrier();
        }
    }
    sorted[first] = keys[thread];
    sorted[first + THREADS] = keys[thread + THREADS];
}
