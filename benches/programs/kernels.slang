// Each entry point exercises one feature of the language, and is a workload of `slang_kernels.py`.

StructuredBuffer<float> inputs;
RWStructuredBuffer<float> outputs;
uniform float* address;

// The derivative of a pendulum's last angle by its first.

[Differentiable]
float swing(float angle) {
    float speed = 0.0;
    [MaxIters(10)]
    for (int tick = 0; tick < 10; tick++) {
        speed -= 0.2 * sin(angle);
        angle += 0.2 * speed;
    }
    return angle;
}

[shader("compute"), numthreads(64, 1, 1)]
void autodiff(uint3 id : SV_DispatchThreadID) {
    var angle = diffPair(3.0 * inputs[id.x], 0.0);
    bwd_diff(swing)(angle, 1.0);
    outputs[id.x] = angle.d;
}

// The gradient of a small network's loss by its weights, summed over all samples.

static const int WIDTH = 12, LAYERS = 2;

[BackwardDerivative(accumulate)]
float weight(int index) {
    return inputs[index] - 0.5;
}

void accumulate(int index, float gradient) {
    float sum = WaveActiveSum(gradient);
    if (WaveIsFirstLane())
        __atomic_add(outputs[index], sum);
}

[Differentiable]
float loss(int sample) {
    float values[WIDTH] = {};
    [ForceUnroll]
    for (int unit = 0; unit < WIDTH; unit++)
        values[unit] = no_diff inputs[(LAYERS * WIDTH + sample) * WIDTH + unit];
    [ForceUnroll]
    for (int layer = 0; layer < LAYERS; layer++) {
        float next[WIDTH] = {};
        [MaxIters(WIDTH)]
        for (int unit = 0; unit < WIDTH; unit++) {
            float sum = 0.0;
            [ForceUnroll]
            for (int source = 0; source < WIDTH; source++)
                sum += weight((layer * WIDTH + unit) * WIDTH + source) * values[source];
            next[unit] = sum / (1.0 + exp(-sum));
        }
        values = next;
    }
    float error = 0.0;
    [ForceUnroll]
    for (int unit = 0; unit < WIDTH; unit++)
        error += (values[unit] - 0.5) * (values[unit] - 0.5);
    return error;
}

[shader("compute"), numthreads(64, 1, 1)]
void training(uint3 id : SV_DispatchThreadID) {
    bwd_diff(loss)(int(id.x), 1.0);
}

// Dynamic dispatch, where neighbouring invocations pick different types.

interface IShape {
    float distance(float2 point);
}

struct Disc : IShape {
    float radius;
    float distance(float2 point) { return length(point) - radius; }
}

struct Square : IShape {
    float2 reach;
    float distance(float2 point) { return length(max(abs(point) - reach, 0.0)); }
}

IShape shape(float choice) {
    if (choice < 0.4)
        return Disc(choice);
    return Square(float2(0.5 * choice, 0.2));
}

[shader("compute"), numthreads(64, 1, 1)]
void interfaces(uint3 id : SV_DispatchThreadID) {
    outputs[id.x] = shape(inputs[id.x]).distance(float2(id.x % 1024, id.x / 1024) / 1024.0);
}

// A workgroup's prefix sum, as a share of its largest value. The result is the same for any wave size.

groupshared float2 partials[64];

[shader("compute"), numthreads(64, 1, 1)]
void waves(uint3 id : SV_DispatchThreadID, uint thread : SV_GroupIndex) {
    float value = inputs[id.x];
    uint wave = thread / WaveGetLaneCount();
    float prefix = WavePrefixSum(value), largest = 0.0;
    float2 partial = float2(WaveActiveSum(value), WaveActiveMax(value));
    if (WaveIsFirstLane())
        partials[wave] = partial;
    GroupMemoryBarrierWithGroupSync();
    for (uint other = 0; other < 64 / WaveGetLaneCount(); other++) {
        prefix += other < wave ? partials[other].x : 0.0;
        largest = max(largest, partials[other].y);
    }
    outputs[id.x] = prefix / largest;
}

// A filter of 48 taps that reads through a device address.

[shader("compute"), numthreads(64, 1, 1)]
void pointers(uint3 id : SV_DispatchThreadID) {
    float* window = address + id.x;
    float sum = 0.0;
    for (int tap = 0; tap < 48; tap++)
        sum += window[tap] * (address[tap] - 0.5);
    outputs[id.x] = sum;
}

// One generic series, in three widths of float.

void series<T : __BuiltinFloatingPointType>(uint index) {
    T ratio = T(0.75 * inputs[index]), sum = T(0.0);
    for (int term = 0; term < 64; term++)
        sum = T(1.0) - ratio * sum;
    outputs[index] = __realCast<float>(sum);
}

[shader("compute"), numthreads(64, 1, 1)]
void f16(uint3 id : SV_DispatchThreadID) { series<half>(id.x); }

[shader("compute"), numthreads(64, 1, 1)]
void f32(uint3 id : SV_DispatchThreadID) { series<float>(id.x); }

[shader("compute"), numthreads(64, 1, 1)]
void f64(uint3 id : SV_DispatchThreadID) { series<double>(id.x); }

// A 64-bit random number generator, and a remainder that brings it into range.

[shader("compute"), numthreads(64, 1, 1)]
void u64(uint3 id : SV_DispatchThreadID) {
    uint64_t state = asuint(inputs[id.x]);
    for (int draw = 0; draw < 12; draw++) {
        state = state * 6364136223846793005ull + 1442695040888963407ull;
        state ^= state >> 29;
    }
    outputs[id.x] = float(state % 999983ull);
}
