layout(location = 0) rayPayloadInEXT Bounce bounce;

void main() {
    bounce.color = mix(vec3(0.7, 0.68, 0.62), vec3(0.2, 0.35, 0.65), sqrt(max(gl_WorldRayDirectionEXT.y, 0)));
    bounce.t = -1;
}
