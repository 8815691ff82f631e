#version 450

layout(local_size_x = 64) in;

layout(push_constant) uniform Problem {
    uint count;
};
layout(binding = 0) readonly buffer Bodies { vec4 bodies[]; }; // position and mass
layout(binding = 1) writeonly buffer Accelerations { vec4 accelerations[]; };

const float SOFTENING = 0.01;

void main() {
    vec3 position = bodies[gl_GlobalInvocationID.x].xyz;
    vec3 acceleration = vec3(0.0);
    for (uint i = 0; i < count; i++) {
        vec4 other = bodies[i];
        vec3 offset = other.xyz - position;
        float closeness = inversesqrt(dot(offset, offset) + SOFTENING);
        acceleration += offset * (other.w * closeness * closeness * closeness);
    }
    accelerations[gl_GlobalInvocationID.x] = vec4(acceleration, 0.0);
}
