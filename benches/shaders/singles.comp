#version 450

layout(local_size_x = 1) in;

layout(push_constant) uniform Problem {
    uint width;
};
layout(binding = 0) readonly buffer Left { float left[]; };
layout(binding = 1) readonly buffer Right { float right[]; };
layout(binding = 2) writeonly buffer Lengths { float lengths[]; };

void main() {
    uint index = gl_GlobalInvocationID.y * width + gl_GlobalInvocationID.x;
    lengths[index] = length(vec2(left[index], right[index]));
}
