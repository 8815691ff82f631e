//! Occlusion queries and timestamps.

use ash::vk::{self, QueryResultFlags as Flags};
use harness::{Graphics, depth_test, vulkan};

use crate::support::canvas::{Canvas, flat, shaded};
use crate::support::query::{Query, query_pool};
use crate::support::{self, RED};

#[test]
fn occlusion_queries_count_the_samples_that_pass_even_if_hidden_later() {
    for samples in [1, 4] {
        let canvas = Canvas::with(128, |target| {
            (target.depth, target.samples) =
                (Some(vk::Format::D32_SFLOAT), vk::SampleCountFlags::from_raw(samples));
        });
        let gpu = &canvas.gpu;
        let pool = query_pool(gpu, vk::QueryType::OCCLUSION, 3);
        let pipeline =
            canvas.pipeline(&Graphics { depth_stencil: depth_test(vk::CompareOp::LESS), ..flat() });
        let copied = gpu.buffer(&[[9u32; 2]; 3]);
        gpu.run(|commands| {
            commands.pass(&canvas.target, || {
                for (query, area, depth) in
                    [(0, [0, 0, 100, 70], 0.5), (1, [90, 0, 120, 80], 0.7), (2, [5, 5, 50, 50], 0.6)]
                {
                    vulkan!(gpu.cmd_begin_query(
                        commands.handle,
                        pool,
                        query,
                        vk::QueryControlFlags::PRECISE
                    ));
                    canvas.draw(commands, &pipeline, &canvas.rectangle(area, depth, RED));
                    vulkan!(gpu.cmd_end_query(commands.handle, pool, query));
                }
                canvas.draw(commands, &pipeline, &canvas.everything(0.1, RED));
            });
            let flags = Flags::WAIT | Flags::WITH_AVAILABILITY;
            vulkan!(gpu.cmd_copy_query_pool_results(commands.handle, pool, 0, 3, copied.handle, 0, 8, flags));
        });

        let expected = [7000, 30 * 80 - 10 * 70, 0].map(|pixels| pixels * samples);
        let mut counts = [9u64; 3];
        vulkan!(gpu.get_query_pool_results(pool, 0, &mut counts, Flags::TYPE_64)).unwrap();
        assert_eq!(counts, expected.map(u64::from));
        let copied = gpu.read::<[u32; 2]>(copied);
        assert_eq!(
            Vec::from_iter(copied.iter().map(|&[count, available]| (count, available != 0))),
            expected.map(|count| (count, true))
        );
    }
}

#[test]
fn a_query_that_was_reset_is_not_ready_and_leaves_its_result_alone() {
    let gpu = support::gpu();
    let pool = query_pool(&gpu, vk::QueryType::OCCLUSION, 1);
    gpu.run(|commands| {
        vulkan!(gpu.cmd_begin_query(commands.handle, pool, 0, Default::default()));
        vulkan!(gpu.cmd_end_query(commands.handle, pool, 0));
        vulkan!(gpu.cmd_reset_query_pool(commands.handle, pool, 0, 1));
    });
    let mut results = [[9u32; 2]];
    assert_eq!(
        vulkan!(gpu.get_query_pool_results(pool, 0, &mut results, Flags::WITH_AVAILABILITY)),
        Err(vk::Result::NOT_READY)
    );
    assert_eq!(results, [[9, 0]]);
}

#[test]
fn timestamps_advance_in_submission_order() {
    let canvas = Canvas::new(128);
    let gpu = &canvas.gpu;
    let (pool, pipeline) = (query_pool(gpu, vk::QueryType::TIMESTAMP, 3), canvas.pipeline(&flat()));
    let stage = vk::PipelineStageFlags::BOTTOM_OF_PIPE;
    gpu.run(|commands| vulkan!(gpu.cmd_write_timestamp(commands.handle, stage, pool, 0)));
    canvas.render(|commands| {
        canvas.draw(commands, &pipeline, &canvas.everything(0.0, RED));
        vulkan!(gpu.cmd_write_timestamp(commands.handle, stage, pool, 1));
    });
    gpu.run(|commands| vulkan!(gpu.cmd_write_timestamp(commands.handle, stage, pool, 2)));
    let mut times = [0u64; 3];
    vulkan!(gpu.get_query_pool_results(pool, 0, &mut times, Flags::TYPE_64 | Flags::WAIT)).unwrap();
    assert!(times[0] < times[1] && times[1] <= times[2], "{times:?}");
}

#[test]
fn early_fragment_tests_count_samples_before_the_shader_discards_them() {
    for (mode, expected) in [("layout(early_fragment_tests) in;", 64), ("", 24)] {
        let canvas = Canvas::new(8);
        let pipeline = canvas.pipeline(&shaded(harness::Shader::fragment(&format!(
            "{mode} layout(location = 0) out vec4 result;
            void main() {{ if (gl_FragCoord.x > 3.0) discard; result = vec4(1); }}"
        ))));
        let query = Query::new(&canvas.gpu, vk::QueryType::OCCLUSION);
        canvas.render(|commands| {
            query.around(commands, || canvas.draw(commands, &pipeline, &canvas.everything(0.5, RED)))
        });
        assert_eq!(query.result(&canvas.gpu), [expected], "{mode}");
    }
}
