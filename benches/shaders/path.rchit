// Material 0 is the ground. Each other has a pattern, two colours and a roughness of its own.
layout(constant_id = 0) const uint MATERIAL = 0;
layout(binding = 2) readonly buffer Vertices { float vertices[]; };
layout(binding = 3) readonly buffer Indices { uint indices[]; };
layout(location = 0) rayPayloadInEXT Bounce bounce;

vec3 vertex(uint corner) {
    uint first = 3 * indices[3 * gl_PrimitiveID + corner];
    return vec3(vertices[first], vertices[first + 1], vertices[first + 2]);
}

void main() {
    vec3 place = gl_ObjectRayOriginEXT + gl_HitTEXT * gl_ObjectRayDirectionEXT;
    vec3 normal = vec3(0, 1, 0);
    vec3 color = vec3((int(floor(place.x)) + int(floor(place.z)) & 1) == 0 ? 0.55 : 0.35);
    if (MATERIAL != 0) {
        vec3 first = vertex(0);
        normal = normalize(mat3(gl_ObjectToWorldEXT) * cross(vertex(1) - first, vertex(2) - first));
        float pattern = 0;
        for (uint octave = 1; octave <= 1 + MATERIAL % 4; octave++) {
            pattern += sin(octave * 5 * place[(MATERIAL + octave) % 3] + 2 * pattern);
        }
        color = 0.5 + 0.4 * cos(MATERIAL * 2.4 + 0.8 * smoothstep(-0.3, 0.3, pattern) + vec3(0, 2.1, 4.2));
    }
    normal = faceforward(normal, gl_WorldRayDirectionEXT, normal);
    float height = 2 * random(bounce.seed) - 1, angle = 6.2831853 * random(bounce.seed);
    vec3 spread = vec3(sqrt(1 - height * height) * vec2(cos(angle), sin(angle)), height);
    bool is_metal = MATERIAL % 3 == 1;
    vec3 mirrored = reflect(gl_WorldRayDirectionEXT, normal) + MATERIAL % 5 * 0.05 * spread;
    bounce.direction = normalize(is_metal ? mirrored : 1.001 * normal + spread);
    bounce.color = is_metal ? sqrt(color) : color;
    bounce.matte = is_metal ? 0 : 1;
    bounce.normal = normal;
    bounce.t = gl_HitTEXT;
}
