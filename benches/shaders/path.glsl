// What a ray brings back: the light that it found, or else a surface and the way on from there.
struct Bounce {
    vec3 color;
    // The distance to the surface, which is negative for the sky.
    float t;
    vec3 normal;
    // The share of the light that the surface scatters in all directions.
    float matte;
    vec3 direction;
    uint seed;
};

const vec3 SUN = normalize(vec3(-0.7, 0.55, 0.35));

float random(inout uint seed) {
    seed = seed * 747796405 + 2891336453u;
    uint word = (seed >> (seed >> 28) + 4 ^ seed) * 277803737;
    return float((word >> 22 ^ word) >> 8) / 16777216;
}

