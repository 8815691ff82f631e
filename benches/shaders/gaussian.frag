#version 450

layout(push_constant) uniform Blur {
    vec2 stride;
};
layout(binding = 0) uniform sampler2D picture;
layout(location = 0) in vec2 screen;
layout(location = 0) out vec4 result;

const float WEIGHTS[5] = float[](70.0 / 256.0, 56.0 / 256.0, 28.0 / 256.0, 8.0 / 256.0, 1.0 / 256.0);

void main() {
    result = vec4(0.0);
    for (int tap = -4; tap <= 4; tap++) {
        result += WEIGHTS[abs(tap)] * texture(picture, screen * 0.5 + 0.5 + tap * stride);
    }
}
