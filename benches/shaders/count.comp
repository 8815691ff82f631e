#version 450

layout(local_size_x = 64) in;

layout(binding = 0) buffer Counters { float counters[]; };

void main() {
    counters[gl_GlobalInvocationID.x] += 1.0;
}
