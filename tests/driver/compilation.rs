//! When kernels are compiled, and how often. Each test counts them in the dump of a process of its own.

use std::thread;
use std::time::Duration;

use ash::vk::{self, PipelineStageFlags as Stage};
use harness::{Binding, Buffer, Gpu, Graphics, Pipeline, Shader, vulkan};

use crate::guest::settled_threads;
use crate::support::canvas::{Canvas, flat, flat_fragment, shaded};
use crate::support::{BLUE, GREEN, RED, in_child, unvalidated_gpu};

const MARK: &str = "<mark>";

/// Ends a phase of a test.
fn mark() {
    eprintln!("{MARK}");
}

/// Runs `body`, and gives the number of compute, vertex and fragment kernels that were compiled in each of its phases.
fn compiled(disabled: &str, body: fn()) -> Vec<[usize; 3]> {
    let settings = [("LAPILLI_DUMP", "ir"), ("LAPILLI_THREADS", "3"), ("LAPILLI_DISABLE", disabled)];
    let count = |phase: &str| {
        ["compute", "vertex", "fragment"].map(|kind| phase.matches(&format!("function {kind} (")).count())
    };
    in_child(&settings, body).stderr.split(MARK).map(count).collect()
}

/// A pipeline that adds a specialization constant to the word at binding 1. Binding 0 is what the caller gives.
fn adder(gpu: &Gpu, term: u32, first: Binding, sum: Buffer) -> Pipeline {
    let source = "layout(local_size_x = 64) in;
        layout(constant_id = 0) const uint TERM = 0;
        layout(binding = 1) buffer Sum { uint sum; };
        void main() { if (gl_LocalInvocationIndex == 0) sum += TERM; }";
    gpu.compute(Shader::compute(source).specialized(&[term]), &[gpu.set(&[first, Binding::storage(sum)])])
}

fn run(gpu: &Gpu, pipeline: &Pipeline) {
    gpu.run(|commands| {
        commands.bind(pipeline);
        commands.dispatch([1; 3]);
    });
}

fn share_shaders() {
    let owner = unvalidated_gpu();
    let (sum, gpu) = (owner.buffer(&[0_u32]), owner.sharer()());
    (0..10).for_each(|_| run(&gpu, &adder(&gpu, 1, Binding::storage(sum), sum)));
    mark();
    run(&gpu, &adder(&gpu, 100, Binding::storage(sum), sum));
    // A sampler has another size than a buffer's descriptor, so the sum's lies elsewhere in the set.
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST));
    let samplers = Binding::views(vk::DescriptorType::SAMPLER, &[(vk::ImageView::null(), sampler); 3]);
    run(&gpu, &adder(&gpu, 1, samplers, sum));
    mark();
    // This destroys the pipelines, and not the device.
    drop(gpu);
    run(&owner, &adder(&owner, 1, Binding::storage(sum), sum));
    assert_eq!(owner.read::<u32>(sum), [112]);
    mark();
    let canvas = Canvas::on(owner, 8, |_| {});
    for (expression, expected) in
        [("color", RED), ("color.grba", GREEN), ("color", RED), ("color.gbra", BLUE)]
    {
        canvas.paint(&shaded(flat_fragment(expression)), &canvas.everything(0.0, RED));
        canvas.expect(|_, _| expected);
    }
}

#[test]
fn a_shader_is_compiled_once_while_any_pipeline_has_it_with_the_same_constants_and_layout() {
    assert_eq!(compiled("", share_shaders), [[1, 0, 0], [2, 0, 0], [1, 0, 0], [0, 1, 3]]);
    assert_eq!(compiled("shader-cache", share_shaders), [[10, 0, 0], [2, 0, 0], [1, 0, 0], [0, 4, 4]]);
}

/// Waits until the driver's threads sleep, well after they were due to begin on new pipelines.
fn wait_for_compiling() {
    for _ in 0..3 {
        thread::sleep(Duration::from_millis(100));
        settled_threads();
    }
}

fn create_then_use() {
    let canvas = Canvas::on(unvalidated_gpu(), 8, |_| {});
    let (gpu, sum) = (&canvas.gpu, canvas.gpu.buffer(&[0_u32]));
    gpu.run(|_| {});
    let (adds, paints) = (adder(gpu, 5, Binding::storage(sum), sum), canvas.pipeline(&flat()));
    wait_for_compiling();
    mark();
    run(gpu, &adds);
    gpu.render(&canvas.target, |commands| canvas.draw(commands, &paints, &canvas.everything(0.0, GREEN)));
    canvas.expect(|_, _| GREEN);
    assert_eq!(gpu.read::<u32>(sum), [5]);
    mark();
    (10..510).for_each(|term| _ = adder(gpu, term, Binding::storage(sum), sum));
    wait_for_compiling();
}

#[test]
fn idle_workers_compile_new_pipelines_but_only_so_many_that_are_never_used() {
    let phases = compiled("", create_then_use);
    assert_eq!(phases[..2], [[1; 3], [0; 3]]);
    assert!((1..=128).contains(&phases[2][0]), "{phases:?}");
    assert_eq!(compiled("precompilation", create_then_use), [[0; 3], [1; 3], [0; 3]]);
}

/// The shaders read an image, so their kernels cannot be guessed, and the submission stops before it reaches them.
fn submit_new_pipelines() {
    const TEXTURE: &str = "layout(binding = 0) uniform sampler2D picture;
        vec4 texel() { return texelFetch(picture, ivec2(0), 0); }";
    let canvas = Canvas::on(unvalidated_gpu(), 8, |_| {});
    let (gpu, sum) = (&canvas.gpu, canvas.gpu.buffer(&[0_u32]));
    let image =
        gpu.image(&harness::image_2d(vk::Format::R8G8B8A8_UNORM, [1; 2], vk::ImageUsageFlags::SAMPLED));
    gpu.upload(&image, 0, &[GREEN]);
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST));
    let set = gpu.set(&[Binding::texture(&image, sampler), Binding::storage(sum)]);
    let adders = [1, 20, 300].map(|term| {
        let source = format!(
            "{TEXTURE} layout(binding = 1) buffer Sum {{ uint sum; }}; void main() {{ sum += {term} * uint(texel().g); }}"
        );
        gpu.compute(Shader::compute(&source), &[set])
    });
    let source =
        format!("{TEXTURE} layout(location = 0) out vec4 result; void main() {{ result = texel(); }}");
    let paints = canvas.pipeline(&Graphics { sets: vec![set], ..shaded(Shader::fragment(&source)) });
    let [started, resume] = [(); 2].map(|()| gpu.own(vulkan!(gpu.create_event(&Default::default(), None))));
    let commands = gpu.record(|commands| {
        vulkan!(gpu.cmd_set_event(commands.handle, started, Stage::TOP_OF_PIPE));
        vulkan!(gpu.cmd_wait_events(
            commands.handle,
            &[resume],
            Stage::HOST,
            Stage::ALL_COMMANDS,
            &[],
            &[],
            &[]
        ));
        for (pipeline, groups) in adders.iter().zip([1, 1, 0]) {
            commands.bind(pipeline);
            commands.dispatch([groups; 3]);
            commands.barrier();
        }
        commands.pass(&canvas.target, || canvas.draw(commands, &paints, &canvas.everything(0.0, RED)));
        commands.barrier();
    });
    let fence = gpu.fence();
    gpu.submit(&[commands], fence);
    while !vulkan!(gpu.get_event_status(started)).unwrap() {
        thread::yield_now();
    }
    mark();
    vulkan!(gpu.set_event(resume)).unwrap();
    gpu.wait(fence);
    canvas.expect(|_, _| GREEN);
    assert_eq!(gpu.read::<u32>(sum), [21]);
}

#[test]
fn the_new_pipelines_of_a_submission_are_compiled_before_its_first_command() {
    assert_eq!(compiled("", submit_new_pipelines), [[2, 1, 1], [0; 3]]);
    assert_eq!(compiled("precompilation", submit_new_pipelines), [[0; 3], [2, 1, 1]]);
}
