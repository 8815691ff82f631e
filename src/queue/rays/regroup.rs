//! Sorting invocations by their shader.

use crate::ray::query::LaneColumn;

/// One invocation of a shader on behalf of a request.
#[derive(Clone, Copy)]
pub struct ShaderInvocation {
    /// The request, in the frame of the caller.
    pub caller: LaneColumn,
    pub shader: u32,
    /// The offset of the data of the shader record in its table.
    pub record: u32,
}

/// Invocations that have yet to run.
#[derive(Default)]
pub struct InvocationList {
    added: Vec<ShaderInvocation>,
    sorted: Vec<ShaderInvocation>,
    /// The shaders that have invocations, in the order of their first.
    shaders: Vec<u32>,
}

impl InvocationList {
    /// Adds an invocation, if a shader and its record were found.
    #[inline]
    pub fn add(&mut self, caller: LaneColumn, found: Option<(u32, u32)>) {
        self.added.extend(found.map(|(shader, record)| ShaderInvocation { caller, shader, record }));
    }

    /// Takes the invocations, and yields those of each shader in the order in which they were added. `counts` has a zero for each
    /// shader of the pipeline, and is left so.
    pub fn take<'a>(
        &'a mut self,
        counts: &mut [u32],
    ) -> impl Iterator<Item = &'a [ShaderInvocation]> + use<'a> {
        let Self { added, sorted, shaders } = self;
        sorted.clear();
        if added.iter().all(|invocation| invocation.shader == added[0].shader) {
            std::mem::swap(added, sorted);
        } else {
            for invocation in &*added {
                let count = &mut counts[invocation.shader as usize];
                shaders.extend((*count == 0).then_some(invocation.shader));
                *count += 1;
            }
            shaders
                .iter()
                .fold(0, |start, &shader| start + std::mem::replace(&mut counts[shader as usize], start));
            sorted.extend_from_slice(added);
            for invocation in added.drain(..) {
                let next = &mut counts[invocation.shader as usize];
                sorted[*next as usize] = invocation;
                *next += 1;
            }
            shaders.drain(..).for_each(|shader| counts[shader as usize] = 0);
        }
        sorted.chunk_by(|a, b| a.shader == b.shader)
    }
}
