//! Pipeline statistics. Counts of shader invocations have lower bounds only, since vertices may be shaded twice.

use ash::vk::{self, PrimitiveTopology as Topology, QueryPipelineStatisticFlags as Statistic};
use harness::extensions::PRIMITIVES_GENERATED;
use harness::{Graphics, Shader};

use crate::support::canvas::{Canvas, flat, flat_fragment};
use crate::support::capture::index_shader;
use crate::support::query::Query;
use crate::support::{RED, gpu_with};

#[test]
fn only_the_draws_inside_a_query_are_counted() {
    let canvas = Canvas::using(&[], 128);
    let (gpu, pipeline) = (&canvas.gpu, canvas.pipeline(&flat()));
    let assembly = Statistic::INPUT_ASSEMBLY_VERTICES | Statistic::INPUT_ASSEMBLY_PRIMITIVES;
    let shaders = Statistic::VERTEX_SHADER_INVOCATIONS | Statistic::FRAGMENT_SHADER_INVOCATIONS;
    let query = Query::statistics(gpu, assembly | shaders | Statistic::CLIPPING_INVOCATIONS);
    canvas.render(|commands| {
        canvas.draw(commands, &pipeline, &canvas.everything(0.0, RED).repeat(9));
        query.around(commands, || {
            canvas.draw(commands, &pipeline, &canvas.rectangle([50, 60, 82, 76], 0.0, RED))
        });
        canvas.draw(commands, &pipeline, &canvas.rectangle([0, 0, 128, 50], 0.0, RED).repeat(9));
    });
    let [vertices, primitives, shaded, clipped, fragments] = query.result(gpu);
    assert_eq!([vertices, primitives, clipped], [6, 2, 2]);
    assert!((6..54).contains(&shaded) && (512..1024).contains(&fragments), "{shaded}, {fragments}");
}

#[test]
fn tessellation_and_geometry_count_what_they_take_and_give() {
    let canvas = Canvas::using(&[PRIMITIVES_GENERATED], 8);
    let gpu = &canvas.gpu;
    let control = Shader::control(
        "layout(vertices = 1) out;
        void main() { gl_TessLevelOuter[0] = 2.0, gl_TessLevelOuter[1] = 3.0; }",
    );
    let geometry = Shader::geometry(
        "layout(lines) in;
        layout(triangle_strip, max_vertices = 4) out;
        layout(location = 0) out vec4 color;
        void main() {
            for (int i = 0; i < 4; i++) {
                gl_Position = vec4(vec2(i & 1, i >> 1) / 2, 0, 1), color = vec4(1);
                EmitVertex();
            }
        }",
    );
    let evaluation = Shader::evaluation("layout(isolines) in; void main() {}");
    let graphics = Graphics::new([index_shader(), control, evaluation, geometry, flat_fragment("color")]);
    let pipeline = canvas.pipeline(&Graphics { topology: Topology::PATCH_LIST, ..graphics });
    let statistics = Statistic::INPUT_ASSEMBLY_PRIMITIVES
        | Statistic::GEOMETRY_SHADER_INVOCATIONS
        | Statistic::GEOMETRY_SHADER_PRIMITIVES
        | Statistic::CLIPPING_INVOCATIONS
        | Statistic::TESSELLATION_CONTROL_SHADER_PATCHES
        | Statistic::TESSELLATION_EVALUATION_SHADER_INVOCATIONS;
    let (query, generated) =
        (Query::statistics(gpu, statistics), Query::new(gpu, vk::QueryType::PRIMITIVES_GENERATED_EXT));
    canvas.render(|commands| {
        commands.bind(&pipeline);
        query.around(commands, || generated.around(commands, || commands.draw(0..150, 0..2)));
    });
    let [counts @ .., evaluations] = query.result::<6>(gpu);
    assert_eq!((counts, generated.result(gpu)), ([100, 600, 1200, 1200, 100], [1200]));
    assert!(evaluations >= 800, "{evaluations}");
}

#[test]
fn compute_invocations_are_counted() {
    let gpu = gpu_with(&[]);
    let pipeline =
        gpu.compute(Shader::compute("layout(local_size_x = 5, local_size_y = 7) in; void main() {}"), &[]);
    let query = Query::statistics(&gpu, Statistic::COMPUTE_SHADER_INVOCATIONS);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        query.around(commands, || commands.dispatch([2, 3, 4]));
    });
    assert_eq!(query.result(&gpu), [35 * 24]);
}
