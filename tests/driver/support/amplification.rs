//! Draws that make far more primitives than they are given, and a way to check that all of them arrive in order.
//!
//! Each primitive is a numbered point. The number picks one of 256 pixels, and a higher number is nearer. So every point
//! passes the depth test if, and only if, none is overtaken by a later one.

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::extensions::{LINE_RASTERIZATION, MESH_SHADER, TRANSFORM_FEEDBACK};
use harness::{Commands, Gpu, Graphics, Options, Shader, command, depth_test};

use super::canvas::Canvas;
use super::query::Query;
use super::{CLEAR, NUMBERED, numbered, options_with};

pub const MESH_HEADER: &str = "#version 460\n#extension GL_EXT_mesh_shader : require\n";

const PLACE: &str = "vec4 place(uint number) {
    vec2 pixel = vec2(number % 16, number / 16 % 16) * 8 + 0.5;
    return vec4(pixel / 64 - 1, 1 - float(number + 1) / 16777216, 1);
}";

/// A draw of numbered points.
pub struct Amplified {
    pub graphics: Graphics<'static>,
    pub draw: Box<dyn Fn(&Commands)>,
    pub points: u32,
    /// One past the highest number, which is a multiple of 256.
    pub numbers: u32,
}

/// The canvas for the points. It has no validation layer, whose memory would count as the driver's.
pub fn canvas() -> Canvas {
    let options = options_with(&[LINE_RASTERIZATION, MESH_SHADER, TRANSFORM_FEEDBACK]);
    let gpu = Gpu::new(Options { validate: false, ..options });
    Canvas::on(gpu, 128, |options| options.depth = Some(vk::Format::D32_SFLOAT))
}

fn graphics(topology: Topology, mut shaders: Vec<Shader>) -> Graphics<'static> {
    if shaders.iter().all(|shader| shader.stage != vk::ShaderStageFlags::FRAGMENT) {
        shaders.push(Shader::fragment(&format!(
            "{NUMBERED}
            layout(location = 0) flat in uint number;
            layout(location = 0) out vec4 color;
            void main() {{ color = numbered(number); }}"
        )));
    }
    let depth_stencil = depth_test(vk::CompareOp::LESS_OR_EQUAL);
    Graphics { topology, depth_stencil, patch_control_points: 1, ..Graphics::new(shaders) }
}

fn finest_control_shader() -> Shader {
    Shader::control(
        "layout(vertices = 1) out;
        void main() {
            for (int i = 0; i < 4; i++) gl_TessLevelOuter[i] = 64;
            gl_TessLevelInner[0] = gl_TessLevelInner[1] = 64;
        }",
    )
}

impl Amplified {
    /// Instances of 256 points each, with no stage after the vertex shader.
    pub fn instances(count: u32) -> Self {
        let vertex = Shader::vertex(&format!(
            "{PLACE} layout(location = 0) out uint number;
            void main() {{
                number = 256 * gl_InstanceIndex + gl_VertexIndex;
                gl_Position = place(number);
                gl_PointSize = 1;
            }}"
        ));
        let draw = Box::new(move |commands: &Commands| commands.draw(0..256, 0..count));
        Self {
            graphics: graphics(Topology::POINT_LIST, vec![vertex]),
            draw,
            points: 256 * count,
            numbers: 256 * count,
        }
    }

    /// Patches of 65 by 65 points with over a hundred varyings. The order inside a patch is free, so its points share 256
    /// numbers.
    pub fn wide_patches(count: u32) -> Self {
        let evaluation = Shader::evaluation(&format!(
            "{PLACE} layout(quads, point_mode) in;
            layout(location = 0) out uvec4 parts[28];
            void main() {{
                uvec2 cell = uvec2(round(gl_TessCoord.xy * 64)) % 16;
                uint number = 256 * gl_PrimitiveID + 16 * cell.y + cell.x;
                for (uint i = 0; i < 28; i++) parts[i] = uvec4(number + i);
                gl_Position = place(number);
            }}"
        ));
        let fragment = Shader::fragment(&format!(
            "{NUMBERED}
            layout(location = 0) flat in uvec4 parts[28];
            layout(location = 0) out vec4 color;
            void main() {{
                uvec4 sum = uvec4(0);
                for (uint i = 0; i < 28; i++) sum += parts[i] - i;
                color = numbered((sum.x + sum.y + sum.z + sum.w) / 112);
            }}"
        ));
        let shaders = vec![Shader::vertex("void main() {}"), finest_control_shader(), evaluation, fragment];
        let draw = Box::new(move |commands: &Commands| commands.draw(0..count, 0..1));
        Self {
            graphics: graphics(Topology::PATCH_LIST, shaders),
            draw,
            points: 65 * 65 * count,
            numbers: 256 * count,
        }
    }

    /// Patches of 8,192 triangles, each of which a geometry shader turns into 128 points.
    pub fn patches_into_geometry(count: u32) -> Self {
        let evaluation = Shader::evaluation(
            "layout(quads) in;
            layout(location = 0) out uint first;
            void main() { first = 256 * gl_PrimitiveID + (gl_TessCoord.x < 0.5 ? 0 : 128); }",
        );
        let geometry = Shader::geometry(&format!(
            "{PLACE} layout(triangles, invocations = 32) in;
            layout(points, max_vertices = 4) out;
            layout(location = 0) in uint first[];
            layout(location = 0) out uint number;
            void main() {{
                for (uint i = 0; i < 4; i++) {{
                    number = first[0] + 4 * gl_InvocationID + i;
                    gl_Position = place(number);
                    EmitVertex();
                }}
            }}"
        ));
        let shaders = vec![Shader::vertex("void main() {}"), finest_control_shader(), evaluation, geometry];
        let draw = Box::new(move |commands: &Commands| commands.draw(0..count, 0..1));
        Self {
            graphics: graphics(Topology::PATCH_LIST, shaders),
            draw,
            points: 8192 * 128 * count,
            numbers: 256 * count,
        }
    }

    /// Instances of five points, each of which a geometry shader turns into 4,096. Transform feedback gets the numbers.
    pub fn geometry(instances: u32) -> Self {
        let vertex = Shader::vertex(
            "layout(location = 0) out uint instance; void main() { instance = gl_InstanceIndex; gl_PointSize = 1; }",
        );
        let geometry = Shader::geometry(&format!(
            "{PLACE} layout(points, invocations = 32) in;
            layout(points, max_vertices = 128) out;
            layout(location = 0) in uint instance[];
            layout(location = 0, xfb_buffer = 0, xfb_offset = 0) out uint number;
            void main() {{
                for (uint i = 0; i < 128; i++) {{
                    number = ((5 * instance[0] + gl_PrimitiveIDIn) * 32 + gl_InvocationID) * 128 + i;
                    gl_Position = place(number);
                    EmitVertex();
                }}
            }}"
        ));
        let (draw, points) =
            (Box::new(move |commands: &Commands| commands.draw(0..5, 0..instances)), 5 * 4096 * instances);
        Self {
            graphics: graphics(Topology::POINT_LIST, vec![vertex, geometry]),
            draw,
            points,
            numbers: points,
        }
    }

    /// Tasks with the largest payload, each of which launches four mesh workgroups of 64 points.
    pub fn tasks(count: u32) -> Self {
        let header = format!("{MESH_HEADER} taskPayloadSharedEXT uint payload[4096];");
        let task = Shader::task(&format!(
            "{header} void main() {{ payload[4095] = 256 * gl_WorkGroupID.x; EmitMeshTasksEXT(4, 1, 1); }}"
        ));
        let mesh = Shader::mesh(&format!(
            "{header} {PLACE} layout(local_size_x = 64) in;
            layout(points, max_vertices = 64, max_primitives = 64) out;
            layout(location = 0) out uint number[];
            void main() {{
                uint i = gl_LocalInvocationIndex, own = payload[4095] + 64 * gl_WorkGroupID.x + i;
                SetMeshOutputsEXT(64, 64);
                number[i] = own;
                gl_MeshVerticesEXT[i].gl_Position = place(own);
                gl_MeshVerticesEXT[i].gl_PointSize = 1;
                gl_PrimitivePointIndicesEXT[i] = i;
            }}"
        ));
        let draw = Box::new(move |commands: &Commands| {
            command!(commands, ext::mesh_shader::cmd_draw_mesh_tasks_ext(count, 1, 1))
        });
        Self {
            graphics: graphics(Topology::POINT_LIST, vec![task, mesh]),
            draw,
            points: 256 * count,
            numbers: 256 * count,
        }
    }

    /// Checks the picture, and the occlusion query that was active around the draw.
    #[track_caller]
    pub fn check(&self, canvas: &Canvas, passed: &Query) {
        assert_eq!(passed.result(&canvas.gpu), [self.points.into()], "the points that came in order");
        canvas.expect(|x, y| match (x % 8, y % 8) {
            (0, 0) => numbered(self.numbers - 256 + 2 * y + x / 8),
            _ => CLEAR,
        });
    }
}
