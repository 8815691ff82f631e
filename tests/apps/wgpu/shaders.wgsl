// A triangle over half of the frame, with a texture of 2 by 2 texels repeated twice, and a running sum.

struct Corner {
    @builtin(position) position: vec4f,
    @location(0) place: vec2f,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32) -> Corner {
    let place = vec2f(f32(index & 1), f32(index >> 1));
    return Corner(vec4f(2 * place.x - 1, 1 - 2 * place.y, 0, 1), place);
}

@group(0) @binding(0) var picture: texture_2d<f32>;
@group(0) @binding(1) var nearest: sampler;

@fragment
fn fragment(corner: Corner) -> @location(0) vec4f {
    return textureSample(picture, nearest, fract(2 * corner.place));
}

@group(0) @binding(2) var<storage, read_write> numbers: array<u32>;
var<workgroup> group: array<u32, 64>;

// Each number becomes the sum of its workgroup's numbers up to it.
@compute @workgroup_size(64)
fn sums(@builtin(global_invocation_id) id: vec3u, @builtin(local_invocation_index) index: u32) {
    group[index] = numbers[id.x];
    workgroupBarrier();
    var sum = 0u;
    for (var other = 0u; other <= index; other++) {
        sum += group[other];
    }
    numbers[id.x] = sum;
}
